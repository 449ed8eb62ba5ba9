//! The configuration, keys and TLS.

use super::*;

#[test]
fn without_a_vault_nothing_speaks_of_one() {
    let daemon = Daemon::preset("default");
    refuses(daemon.run("vault list"), &["no [vault]"]);
    assert!(!daemon.run("status").succeeds().stdout.contains("vault"));
    assert!(!daemon.path("cartridges/.vault").exists());
}

#[test]
fn the_daemon_asks_the_store_nothing_until_a_cartridge_has_to_move() {
    let vault = Vault::new();
    let drive = Drive::serving(vault.host());
    drive.append("b|");
    for line in ["check", "status", "cartridge list", "reload"] {
        drive.daemon.run(line).succeeds();
    }
    assert_eq!(vault.proxy.seen().len(), 0);
}

#[test]
fn mistakes_in_the_table_are_named() {
    for (settings, advice) in [
        ("url = 'tapes'", "s3://bucket/prefix"),
        ("url = 's3://tapes/../other'", "no dot in front"),
        ("url = 's3://tapes//a'", "s3://bucket/prefix"),
        ("url = 's3://tapes'\nendpoint = '127.0.0.1:8333'", "write an endpoint"),
        ("url = 's3://tapes'\nregion = 'a/b'", "write a region"),
        ("url = 's3://tapes'\non_export = 'yes'", "evict"),
        ("url = 's3://tapes'\ntimeout = 'soon'", "soon"),
        ("endpoint = 'http://127.0.0.1'", "url"),
    ] {
        refuses(
            Daemon::configured(&format!("{TWO_VMS}[vault]\n{settings}\n")).run("check"),
            &["vhost-tape.toml:", advice],
        );
    }
}

#[test]
fn keys_come_from_the_environment_or_from_the_usual_files() {
    let vault = Vault::new();
    let host = vault.host();
    let list = |variables: &[(&str, &str)]| {
        Outcome::of(host.command("vault list").env_clear().env("HOME", host.dir()).envs(variables.iter().copied()))
    };
    refuses(list(&[]), &["AWS_ACCESS_KEY_ID", "[default]"]);
    assert_eq!(vault.proxy.seen().len(), 0);

    let keys = format!("aws_access_key_id = {ACCESS_KEY}\r\naws_secret_access_key={SECRET_KEY}\r\n");
    fs::create_dir(host.path(".aws")).unwrap();
    fs::write(host.path(".aws/config"), format!("[profile tapes]\n{keys}")).unwrap();
    list(&[("AWS_PROFILE", "tapes")]).succeeds();
    fs::write(host.path(".aws/credentials"), format!("# mine\n[default]\n{keys}[other]\naws_access_key_id = x\n"))
        .unwrap();
    list(&[]).succeeds();
    refuses(list(&[("AWS_PROFILE", "other")]), &["[other]"]);

    let outcome = list(&[("AWS_ACCESS_KEY_ID", ACCESS_KEY), ("AWS_SECRET_ACCESS_KEY", "a-wrong-secret")]);
    assert!(!outcome.stderr.contains("a-wrong-secret") && !outcome.stderr.contains(ACCESS_KEY));
    refuses(outcome, &["403 SignatureDoesNotMatch"]);
}

#[test]
fn a_wrong_key_is_reported_at_the_first_try_every_time() {
    let vault = Vault::new();
    let host = vault.host();
    for tries in 1..=50 {
        let outcome = Outcome::of(host.command("vault list").env("AWS_SECRET_ACCESS_KEY", "a-wrong-secret"));
        refuses(outcome, &["403 SignatureDoesNotMatch"]);
        assert_eq!(vault.proxy.seen().len(), tries);
    }
}

#[test]
fn tls_is_verified_and_a_private_ca_can_be_named() {
    let vault = Vault::new();
    let host = appended(vault.host(), "b|");
    let put = |name: &str, settings: &str| {
        let endpoint = format!("https://{name}:{}", vault.store.tls_port);
        host.configure(format!(
            "{TWO_VMS}[vault]\nurl = 's3://tapes/{}'\nendpoint = '{endpoint}'\n{settings}",
            vault.prefix
        ));
        host.run("vault put T1")
    };
    let ca = format!("ca_file = '{}'", vault.store.ca_file().display());
    refuses(put("127.0.0.1", ""), &["TLS", "ca_file"]);
    refuses(put("localhost", &ca), &["TLS", "not valid for name"]);
    refuses(put("127.0.0.1", "ca_file = 'vhost-tape.toml'"), &["no certificate"]);
    put("127.0.0.1", &ca).succeeds();
    assert_eq!(vault.layout(), "b|");
}
