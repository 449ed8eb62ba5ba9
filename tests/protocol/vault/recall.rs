//! A library that is larger than its disk.

use super::*;

const ROBOT: u16 = 2;
const MAIL_SLOT: u16 = 0x0010;
const DRIVES: [u16; 2] = [0x0100, 0x0101];
const SLOTS: [u16; 2] = [0x1000, 0x1001];

/// `T1`, in the first slot, holds `bb|`.
fn library(vault: &Vault, settings: &str) -> Drive {
    let drive = |n: u16| format!("[[drive]]\nname = 'drive{n}'\nlun = {n}\nmodel = 'lto-7'\n");
    let changer = "[[changer]]\nname = 'robot'\nlun = 2\nmodel = 'generic'\nslots = 2\nmail_slots = 1
        drives = ['drive0', 'drive1']\ncartridges = ['T1', 'T2']\n";
    let config = format!("{TWO_VMS}{}{}{changer}{}{settings}", drive(0), drive(1), vault.table());
    let library = Drive::serving(Daemon::configured(&config));
    carry(&library, SLOTS[0], DRIVES[0]);
    library.attentions(0);
    library.append("bb|");
    carry(&library, DRIVES[0], SLOTS[0]);
    library
}

fn evicted_library(vault: &Vault) -> Drive {
    let library = library(vault, "");
    library.daemon.run("vault put T1 --evict").succeeds();
    library
}

#[track_caller]
fn carry(library: &Drive, from: u16, to: u16) {
    library.send(move_medium(from, to).lun(ROBOT)).good();
}

/// The first answer after "becoming ready".
fn outcome_of_loading(library: &Drive) -> Reply {
    let mut reply = None;
    wait_until("the drive has done", || {
        reply.insert(library.send(test_unit_ready())).sense_code() != Some((0x02, 0x04, 0x01))
    });
    reply.unwrap()
}

fn copies(library: &Drive) -> (Value, Value) {
    let first = &library.daemon.status()["cartridges"][0];
    (first["vault"].clone(), first["in_transit"].clone())
}

fn wait_until_it_is(library: &Drive, state: &str) {
    wait_until(&format!("T1 is {state}"), || copies(library) == (state.into(), false.into()));
}

#[test]
fn a_drive_is_becoming_ready_until_its_cartridge_has_come_and_holds_up_nothing() {
    let vault = Vault::new();
    let library = evicted_library(&vault);
    library.daemon.run("status").succeeds().prints("only in the vault");
    vault.proxy.on("GET", "chunks", Action::Hold);
    carry(&library, SLOTS[0], DRIVES[0]);
    vault.proxy.wait_until_holding();
    for request in [test_unit_ready(), read_sili(512), write_block(b"x"), rewind()] {
        library.send(request).sense(0x02, 0x04, 0x01);
    }
    assert_eq!(copies(&library), ("only".into(), true.into()));
    refuses(library.daemon.run("vault get T1"), &["on its way"]);

    carry(&library, SLOTS[1], DRIVES[1]);
    library.attentions(1);
    library.send(write_filemarks(1).lun(1)).good();
    library.daemon.run("reload").succeeds();

    vault.proxy.pass();
    outcome_of_loading(&library).sense(0x06, 0x28, 0x00);
    assert_eq!(library.layout(), "bb|");
    wait_until_it_is(&library, "current");
    library.append("b|");
    assert_eq!(copies(&library).0, "stale");
}

#[test]
fn a_failed_recall_is_a_failed_load_and_can_be_tried_again() {
    let vault = Vault::new();
    let library = evicted_library(&vault);
    vault.proxy.rule(|_| Action::Refuse(403, "AccessDenied"));
    carry(&library, SLOTS[0], DRIVES[0]);
    outcome_of_loading(&library).sense(0x03, 0x53, 0x00);
    wait_until("it is logged", || library.daemon.log().contains("cannot recall T1"));
    let log = library.daemon.log();
    assert!(
        log.contains("AccessDenied") && ![ACCESS_KEY, SECRET_KEY, "X-Amz"].iter().any(|secret| log.contains(secret))
    );

    vault.proxy.on("GET", "chunks", Action::Hold);
    library.send(load(true)).sense(0x02, 0x04, 0x01);
    vault.proxy.pass();
    outcome_of_loading(&library).sense(0x06, 0x28, 0x00);
    assert_eq!(library.layout(), "bb|");
}

#[test]
fn a_cartridge_can_change_drives_while_it_is_awaited() {
    let vault = Vault::new();
    let library = evicted_library(&vault);
    vault.proxy.on("GET", "chunks", Action::Hold);
    carry(&library, SLOTS[0], DRIVES[1]);
    vault.proxy.wait_until_holding();
    carry(&library, DRIVES[1], DRIVES[0]);
    library.send(test_unit_ready().lun(1)).sense(0x02, 0x3A, 0x00);
    vault.proxy.pass();
    outcome_of_loading(&library).sense(0x06, 0x28, 0x00);
    assert_eq!(library.layout(), "bb|");
}

#[test]
fn a_recall_goes_on_after_the_daemon_was_killed_or_stopped() {
    let vault = Vault::new();
    let mut library = evicted_library(&vault);
    vault.proxy.on("GET", "chunks", Action::Hold);
    carry(&library, SLOTS[0], DRIVES[0]);
    vault.proxy.wait_until_holding();
    library.daemon.kill();
    let library = Drive::serving(library.daemon).restarted(|_| {});
    library.send(test_unit_ready()).sense(0x02, 0x04, 0x01);
    vault.proxy.pass();
    outcome_of_loading(&library).sense(0x06, 0x28, 0x00);
    assert_eq!(library.layout(), "bb|");
}

#[test]
fn a_cartridge_in_a_mail_slot_is_put_away_on_request() {
    for (setting, state) in [("put", "current"), ("evict", "only")] {
        let vault = Vault::new();
        let library = library(&vault, &format!("on_export = '{setting}'"));
        carry(&library, SLOTS[0], MAIL_SLOT);
        wait_until_it_is(&library, state);
        assert_eq!(vault.layout(), "bb|");
        carry(&library, MAIL_SLOT, DRIVES[0]);
        outcome_of_loading(&library).sense(0x06, 0x28, 0x00);
        assert_eq!(library.layout(), "bb|");
    }
}

#[test]
fn an_export_is_taken_up_by_a_reload_and_after_a_kill() {
    let vault = Vault::new();
    let mut library = library(&vault, "");
    carry(&library, SLOTS[0], MAIL_SLOT);
    library.daemon.run("status").succeeds().prints("only here");
    assert_eq!(vault.proxy.seen().len(), 0);
    vault.proxy.on("PUT", "cartridges", Action::Hold);
    let config = fs::read_to_string(library.daemon.path("vhost-tape.toml")).unwrap();
    library.daemon.reload(&(config + "on_export = 'evict'")).succeeds();
    vault.proxy.wait_until_holding();
    library.daemon.kill();
    vault.proxy.pass();
    wait_until_it_is(&Drive::serving(library.daemon), "only");
    assert_eq!(vault.layout(), "bb|");
}

#[test]
fn a_cartridge_that_is_loaded_while_it_is_put_is_ready_afterwards() {
    let vault = Vault::new();
    let library = library(&vault, "");
    vault.proxy.on("PUT", "chunks", Action::Hold);
    let mut put = start(&library.daemon, "vault put T1 --evict");
    vault.proxy.wait_until_holding();
    carry(&library, SLOTS[0], DRIVES[0]);
    library.send(test_unit_ready()).sense(0x02, 0x04, 0x01);
    vault.proxy.pass();
    assert!(put.wait().unwrap().success());
    outcome_of_loading(&library).sense(0x06, 0x28, 0x00);
    assert_eq!(library.layout(), "bb|");
}
