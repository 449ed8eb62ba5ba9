//! What goes in comes out.

use std::path::Path;

use ring::digest::{SHA256, digest};

use super::*;

const RELEASED: [&str; 8] = ["BAD", "BLANK", "OLD", "PARTS", "PLAIN", "REMOVED", "SECRET", "WORM"];

fn fixture(name: &str) -> std::path::PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(name)
}

/// With the cartridges of release 0.1: partitions, attributes, WORM, encrypted blocks and a bad one.
fn released_host(vault: &Vault) -> Daemon {
    let host = vault.host();
    for (name, contents) in files_under(&fixture("0.1/cartridges")) {
        let path = host.path("cartridges").join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, contents).unwrap();
    }
    host
}

#[track_caller]
fn assert_gets_the_released_cartridges(vault: &Vault) {
    let (original, other) = (released_host(vault), vault.other_host());
    for barcode in RELEASED {
        other.run(&format!("vault get {barcode}")).succeeds();
        let [mut before, after] = [&original, &other].map(|host| show(host, barcode));
        before["vault"] = "current".into();
        assert_eq!(before, after);
        for (name, bytes) in files_under(&original.path("cartridges").join(barcode)) {
            let start = match name.extension() {
                Some(extension) if extension == "data" => 8192,
                Some(_) => 0,
                None => continue,
            };
            assert_eq!(fs::read(other.path("cartridges").join(barcode).join(name)).unwrap()[start..], bytes[start..]);
        }
        let [before, after] = [&original, &other].map(|host| host.run(&format!("cartridge verify {barcode}")));
        assert_eq!((before.code, before.stdout), (after.code, after.stdout));
    }
}

#[test]
fn every_kind_of_cartridge_comes_back_whole_on_another_host() {
    let vault = Vault::new();
    let host = released_host(&vault);
    for barcode in RELEASED {
        host.run(&format!("vault put {barcode}")).succeeds().prints("as version 1");
    }
    assert_gets_the_released_cartridges(&vault);
    assert_eq!(host.run("vault verify").succeeds().stdout.matches("is whole").count(), 8);
    assert_eq!(vault.keys("probes"), [""; 0]);
}

/// Never change these: a new format gets new ones beside them.
#[test]
fn a_vault_and_an_evicted_cartridge_of_the_first_format_still_open() {
    let vault = Vault::new();
    vault.store.upload(&fixture("vault-1/store"), &vault.prefix);
    assert_gets_the_released_cartridges(&vault);

    let host = vault.host();
    fs::create_dir_all(host.path("cartridges/PLAIN")).unwrap();
    for (name, contents) in files_under(&fixture("vault-1/evicted")) {
        fs::write(host.path("cartridges/PLAIN").join(name), contents).unwrap();
    }
    assert_eq!(show(&host, "PLAIN")["vault"], "only");
    host.run("vault get PLAIN").succeeds();
    host.run("cartridge cat PLAIN --file 0").succeeds().prints("plain\npacked\n");
}

#[test]
fn after_an_append_only_what_is_new_is_sent() {
    let vault = Vault::new();
    let host = with_mebibytes(vault.host(), 40);
    host.run("vault put T1").succeeds();
    assert!(vault.proxy.bytes_of_chunks_put() > 40 * MIB);

    let host = with_mebibytes(host, 1);
    assert_eq!((&show(&host, "T1")["vault"], &list(&host)[0]["local"]), (&"stale".into(), &"newer".into()));
    vault.proxy.pass();
    host.run("vault put T1").succeeds().prints("as version 2");
    assert!((MIB..MIB + 4096).contains(&vault.proxy.bytes_of_chunks_put()));

    // Loading and reading change nothing.
    let host = with_tape(host, |drive| drop(drive.send(read_sili(MIB)).good()));
    assert_eq!(show(&host, "T1")["vault"], "current");
    host.run("vault put T1").succeeds().prints("as version 2; sent 0 B");

    let other = vault.other_host();
    other.run("vault get T1").succeeds();
    assert!(records(&other) == records(&host));
    other.run("cartridge verify T1").succeeds();
    other.run("vault get T1").succeeds().prints("here already");
}

#[test]
fn getting_a_longer_version_fetches_only_what_is_new() {
    let vault = Vault::new();
    let (writer, reader) = (with_mebibytes(vault.other_host(), 3), vault.host());
    writer.run("vault put T1").succeeds();
    reader.run("vault get T1").succeeds();
    let writer = with_mebibytes(writer, 1);
    writer.run("vault put T1").succeeds();
    reader.run("vault get T1").succeeds().prints("fetched 1.05 MB");
    assert!(records(&reader) == records(&writer));
}

#[test]
fn an_overwrite_of_the_same_length_is_a_new_version() {
    let vault = Vault::new();
    let host = with_tape(vault.host_that_has_put("b|"), |drive| {
        drive.send(write_block(&[7; 100])).good();
        drive.send(write_filemarks(1)).good();
    });
    assert_eq!(show(&host, "T1")["vault"], "stale");
    host.run("vault put T1").succeeds().prints("as version 2");
    let other = vault.other_host();
    other.run("vault get T1").succeeds();
    assert_eq!(Drive::serving(other).read_to_the_end(), [vec![7; 100], vec![]]);
}

#[test]
fn an_evicted_cartridge_keeps_its_label_and_says_where_it_is() {
    let vault = Vault::new();
    let host = vault.host_that_has_put("bb|b|");
    let mut shown = show(&host, "T1");
    host.run("vault put T1 --evict").succeeds().prints("evicted");
    assert!(!host.path("cartridges/T1/0.data").exists());
    shown["vault"] = "only".into();
    assert_eq!(show(&host, "T1"), shown);
    host.run("cartridge list").succeeds().prints("only in the vault");
    host.run("vault list").succeeds().prints("evicted");
    for line in ["verify T1", "files T1", "cat T1 --file 0", "copy T1 T2", "export T1 -"] {
        refuses(host.run(&format!("cartridge {line}")), &["only in the vault", "vault get T1"]);
    }
    host.run("vault put T1 --evict").succeeds().prints("sent 0 B");
    host.run("vault get T1").succeeds();
    host.run("cartridge list").succeeds().prints("here and in the vault");
    assert_eq!(layout(host), "bb|b|");
}

#[test]
fn a_copy_is_not_in_the_vault_and_a_deleted_cartridge_still_is() {
    let vault = Vault::new();
    let host = vault.host_that_has_put("b|");
    host.run("cartridge copy T1 T2").succeeds();
    assert_eq!(show(&host, "T2")["vault"], Value::Null);
    host.run("vault put T1 --evict").succeeds();
    host.run("cartridge delete T1 --yes --force").succeeds();
    assert_eq!(list(&host)[0]["local"], "absent");
    assert_eq!(vault.layout(), "b|");
}

#[test]
fn a_loaded_cartridge_is_not_put() {
    let vault = Vault::new();
    let drive = Drive::serving(vault.host());
    refuses(drive.daemon.run("vault put T1"), &["in use"]);
    refuses(drive.daemon.run("vault put T9"), &["T9"]);
    refuses(drive.daemon.run("vault get T9"), &["T9 is not in the vault"]);
    drive.send(load(false)).good();
    drive.daemon.run("vault put T1").succeeds();
}

/// The manifests are made as the manual describes them.
#[test]
fn a_listing_goes_on_past_a_thousand_cartridges() {
    let vault = Vault::new();
    let (host, manifests) = (vault.host_that_has_put(""), tempfile::tempdir().unwrap());
    let manifest = String::from_utf8(vault.store.read(&vault.keys("cartridges")[0])).unwrap();
    let barcodes: Vec<String> = (0..1010).map(|number| format!("A{number:05}L7")).collect();
    for barcode in &barcodes {
        let json = manifest.trim_end().splitn(5, ' ').last().unwrap().replace("\"T1\"", &format!("\"{barcode}\""));
        let text = format!("vhost-tape manifest 1 {} {json}\n", hex::encode(digest(&SHA256, json.as_bytes())));
        fs::write(manifests.path().join(barcode), text).unwrap();
    }
    vault.store.upload(manifests.path(), &format!("{}/cartridges", vault.prefix));
    let listed: Vec<String> = list(&host).iter().map(|entry| entry["barcode"].as_str().unwrap().to_owned()).collect();
    assert_eq!(listed, [barcodes, vec!["T1".to_owned()]].concat());
}

#[test]
fn a_transfer_shows_its_progress_on_a_terminal() {
    let vault = Vault::new();
    let host = with_mebibytes(vault.host(), 2);
    for line in ["put T1 --evict", "get T1"] {
        let line = format!("{} --dir {} vault {line}", env!("CARGO_BIN_EXE_vhost-tape"), host.dir().display());
        let mut command = std::process::Command::new("script");
        Outcome::of(Store::give_keys(command.args(["-qec", &line, "/dev/null"]).env("TERM", "xterm")))
            .succeeds()
            .prints(" left");
    }
}
