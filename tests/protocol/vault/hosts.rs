//! Two hosts, one cartridge.

use super::*;

fn two_hosts(vault: &Vault) -> [Daemon; 2] {
    let (first, second) = (vault.host_that_has_put("b|"), vault.other_host());
    second.run("vault get T1").succeeds();
    [first, second]
}

#[test]
fn they_take_turns() {
    let vault = Vault::new();
    let [a, b] = two_hosts(&vault);
    appended(b, "bb|").run("vault put T1").succeeds();
    assert_eq!(list(&a)[0]["local"], "older");
    refuses(a.run("vault put T1"), &["newer T1, version 2", "another host"]);
    a.run("vault get T1").succeeds();
    appended(a, "b|").run("vault put T1").succeeds().prints("as version 3");
    assert_eq!(vault.layout(), "b|bb|b|");
}

#[test]
fn of_two_changes_the_second_is_refused_and_kept() {
    let vault = Vault::new();
    let [a, b] = two_hosts(&vault);
    let (a, b) = (appended(a, "b|"), appended(b, "bbb|"));
    b.run("vault put T1").succeeds();
    refuses(a.run("vault put T1 --evict"), &["newer T1", "another host"]);
    refuses(a.run("vault get T1"), &["data here that the vault lacks"]);
    assert_eq!(list(&a)[0]["local"], "diverged");
    assert_eq!((layout(a), vault.layout()), ("b|b|".into(), "b|bbb|".into()));
}

#[test]
fn a_put_that_is_overtaken_at_the_last_moment_is_refused() {
    let vault = Vault::new();
    let [a, b] = two_hosts(&vault);
    let (a, b) = (appended(a, "b|"), appended(b, "bbb|"));
    vault.proxy.on("PUT", "cartridges", Action::Hold);
    std::thread::scope(|scope| {
        let slow = scope.spawn(|| a.run("vault put T1"));
        vault.proxy.wait_until_holding();
        b.run("vault put T1").succeeds();
        vault.proxy.pass();
        refuses(slow.join().unwrap(), &["newer T1", "another host"]);
    });
    assert_eq!(vault.layout(), "b|bbb|");
}

#[test]
fn another_cartridge_of_the_same_barcode_replaces_nothing() {
    let vault = Vault::new();
    vault.host_that_has_put("b|");
    let other = appended(vault.other_host(), "bb|");
    refuses(other.run("vault put T1"), &["not made from the one here"]);
    refuses(other.run("vault get T1"), &["data here that the vault lacks"]);
    assert_eq!(list(&other)[0]["local"], "unrelated");
    assert_eq!((layout(other), vault.layout()), ("bb|".into(), "b|".into()));
}

#[test]
fn the_blank_that_a_configuration_made_gives_way() {
    let vault = Vault::new();
    vault.host_that_has_put("b|");
    let other = appended(vault.other_host(), "");
    refuses(other.run("vault put T1"), &["not made from the one here"]);
    other.run("vault get T1").succeeds();
    assert_eq!(layout(other), "b|");
}

#[test]
fn a_write_during_a_get_is_kept() {
    let vault = Vault::new();
    let [a, b] = two_hosts(&vault);
    appended(b, "bbb|").run("vault put T1").succeeds();
    vault.proxy.on("GET", "chunks", Action::Hold);
    let mut get = start(&a, "vault get T1");
    vault.proxy.wait_until_holding();
    let a = appended(a, "b|");
    vault.proxy.pass();
    assert_eq!(get.wait().unwrap().code(), Some(1));
    assert_eq!(layout(a), "b|b|");
}

#[test]
fn a_collection_in_the_middle_of_a_put_takes_nothing_that_is_needed() {
    let vault = Vault::new();
    let [a, b] = two_hosts(&vault);
    let a = appended(a, "bb|");
    vault.proxy.on("PUT", "cartridges", Action::Hold);
    let mut put = start(&a, "vault put T1");
    vault.proxy.wait_until_holding();
    b.run("vault gc").succeeds().prints("freed 0 B");
    assert_eq!(vault.keys("chunks").len(), 4);
    b.run("vault gc --older-than 0s").succeeds();
    assert_eq!(vault.keys("chunks").len(), 2);
    vault.proxy.pass();
    assert!(put.wait().unwrap().success());
    assert_eq!(vault.layout(), "b|bb|");
}

#[test]
fn overwritten_and_deleted_data_is_reclaimed() {
    let vault = Vault::new();
    let host = with_tape(vault.host_that_has_put("bbb|"), |drive| drive.append("|b|"));
    host.run("vault put T1").succeeds();
    assert_eq!(vault.keys("chunks").len(), 4);
    host.run("vault gc --older-than 0s").succeeds();
    assert_eq!((vault.keys("chunks").len(), vault.layout()), (2, "|b|".into()));

    host.run("vault put T1 --evict").succeeds();
    refuses(host.run("vault delete T1 --yes"), &["only in the vault", "--force"]);
    host.run("vault get T1").succeeds();
    refuses(host.run("vault delete T1"), &["--yes"]);
    host.run("vault delete T1 --yes").succeeds();
    assert_eq!((vault.keys("chunks").len(), list(&host).len()), (0, 0));
    assert_eq!(show(&host, "T1")["vault"], Value::Null);
    refuses(host.run("vault delete T1 --yes"), &["not in the vault"]);
    host.run("vault put T1").succeeds().prints("as version 1");
    assert_eq!(vault.layout(), "|b|");
}
