//! The `key=value` pairs of logins and text requests (RFC 7143, 6.1).

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;

/// Of all the PDUs of one login or one request together.
pub const MAX_TEXT: usize = 64 << 10;
const MAX_KEY: usize = 63;

pub fn parse(text: &[u8]) -> Option<Vec<(&str, &str)>> {
    let pairs = str::from_utf8(text).ok()?.split('\0').filter(|pair| !pair.is_empty());
    pairs.map(|pair| pair.split_once('=').filter(|(key, _)| (1..=MAX_KEY).contains(&key.len()))).collect()
}

#[derive(Default)]
pub struct Reply(pub Vec<u8>);

impl Reply {
    pub fn add(&mut self, key: &str, value: impl std::fmt::Display) {
        self.0.extend(format!("{key}={value}\0").bytes());
    }
}

pub fn number(value: &str) -> Option<usize> {
    match value.split_at_checked(2) {
        Some(("0x" | "0X", digits)) => usize::from_str_radix(digits, 16).ok(),
        _ => value.parse().ok(),
    }
}

pub fn binary(value: &str) -> Option<Vec<u8>> {
    match value.split_at_checked(2)? {
        ("0x" | "0X", digits) => hex::decode(format!("{}{digits}", "0".repeat(digits.len() % 2))).ok(),
        ("0b" | "0B", digits) => STANDARD_NO_PAD.decode(digits.trim_end_matches('=')).ok(),
        _ => None,
    }
}
