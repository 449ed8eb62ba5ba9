//! The keys: from the environment or from AWS's two files, and from nowhere on the network.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::{env, fs};

use rusty_s3::Credentials;
use zeroize::Zeroizing;

use super::error::{Error, Result};

const KEYS: [&str; 3] = ["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN"];

fn variable(name: &str) -> Option<String> {
    env::var(name).ok().filter(|value| !value.is_empty())
}

pub fn find() -> Result<Credentials> {
    let profile = variable("AWS_PROFILE").unwrap_or_else(|| "default".to_owned());
    let from_file = |path_variable: &str, name: &str| {
        let path =
            variable(path_variable).map(PathBuf::from).or_else(|| Some(env::home_dir()?.join(".aws").join(name)))?;
        let text = Zeroizing::new(fs::read_to_string(path).ok()?);
        let values = section(&text, &profile);
        from(|key| values.get(key).map(|value| (*value).to_owned()))
    };
    from(variable)
        .or_else(|| from_file("AWS_SHARED_CREDENTIALS_FILE", "credentials"))
        .or_else(|| from_file("AWS_CONFIG_FILE", "config"))
        .ok_or_else(|| Error::NoKeys(profile.clone()))
}

fn from(look_up: impl Fn(&str) -> Option<String>) -> Option<Credentials> {
    match KEYS.map(look_up) {
        [Some(key), Some(secret), Some(token)] => Some(Credentials::new_with_token(key, secret, token)),
        [key, secret, _] => Some(Credentials::new(key?, secret?)),
    }
}

/// A profile's values, by their keys in upper case.
fn section<'a>(text: &'a str, profile: &str) -> BTreeMap<String, &'a str> {
    let (mut values, mut is_inside) = (BTreeMap::new(), false);
    for line in text.trim_start_matches('\u{FEFF}').lines().map(str::trim) {
        if let Some((heading, _)) = line.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
            is_inside = heading.trim().trim_start_matches("profile ").trim() == profile;
        } else if let Some((key, value)) = line.split_once('=').filter(|_| is_inside) {
            values.extend(value.split_whitespace().next().map(|value| (key.trim().to_ascii_uppercase(), value)));
        }
    }
    values
}
