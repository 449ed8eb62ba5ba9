//! `reload`: the bus changes, and what stays on it notices nothing.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use crate::cli::{refuses, show};
use crate::support::*;

const BASE: &str = "[[vm]]\nname = 'a'\n[[vm]]\nname = 'b'
[[drive]]\nname = 'd0'\nlun = 0\nmodel = 'lto-7'
[[changer]]\nname = 'lib'\nlun = 1\nmodel = 'generic'\ndrives = ['d0']\nslots = 3\ncartridges = ['T1', 'T2', 'T3']\n";
const DRIVE: &str = "[[drive]]\nname = 'd1'\nlun = 2\nmodel = 'lto-7'\n";
const DISK: &str = "[[disk]]\nname = 'disk'\ntarget = 3\nlun = 200\nmodel = 'generic'\nsize = '1M'\n";

fn loaded(config: &str) -> (Daemon, Vm) {
    let daemon = Daemon::start(config);
    daemon.run("cartridge load T1 --into d0").succeeds();
    let vm = daemon.boot("a");
    (daemon, vm)
}

fn larger() -> String {
    let base = BASE.replace("['d0']", "['d1', 'd0']").replace("slots = 3", "slots = 9").replace("'T3'", "'T3', 'T4'");
    format!("[[vm]]\nname = 'first'\n{base}{DRIVE}{DISK}")
}

#[test]
fn a_backup_runs_on_while_everything_else_comes_and_goes() {
    let ((daemon, vm), done) = (loaded(BASE), AtomicBool::new(false));
    vm.send(reserve6()).good();
    let recorder = daemon.record();
    thread::scope(|scope| {
        let changes = scope.spawn(|| {
            let outcomes = [larger(), BASE.to_owned()]
                .iter()
                .cycle()
                .take(20)
                .map(|config| daemon.reload(config))
                .collect::<Vec<_>>();
            done.store(true, Ordering::Relaxed);
            outcomes
        });
        let mut written = 0;
        while !done.load(Ordering::Relaxed) {
            vm.send(write_block(&noise(written, 64))).good();
            written += 1;
        }
        changes.join().unwrap().into_iter().for_each(|outcome| _ = outcome.succeeds());
        vm.send(rewind()).good();
        (0..written).for_each(|seed| _ = vm.send(read_block(64)).good().returns(&noise(seed, 64)));
    });
    assert_eq!(daemon.device_status("d0")["reservation"]["holder"], "a");
    assert_eq!(daemon.vm_status("a")["id"], 7);
    assert!(!daemon.socket("first").exists() && show(&daemon, "T4")["place"].is_null());
    daemon.judge(recorder, "", &[]);
}

#[test]
fn what_is_added_works_and_the_guest_is_told_of_each_unit() {
    let (mut daemon, vm) = loaded(BASE);
    let told = daemon.reload(&larger()).succeeds().prints("added first").prints("added d1").prints("put in T4");
    told.prints("lib now has drives 2, slots 9");
    // TRANSPORT_RESET, the LUN, and RESCAN or REMOVED.
    assert_eq!(
        [vm.next_event(), vm.next_event()],
        ["01000000 0100000200000000 01000000", "01000000 010300C800000000 01000000"].map(bytes)
    );
    assert_eq!([0, 1, 2].map(|lun| vm.attentions(lun)), [vec![], vec![(0x2A, 0x01), (0x28, 0x00)], vec![(0x29, 0x01)]]);
    assert_eq!(vm.send(raw("12 01 B4 0008").data_in(8)).good().number(4..8), 0x101, "its new element address");
    let first = daemon.boot("first");
    first.send(move_medium(0x1003, 0x100).lun(1)).good();
    first.clear_attentions();
    first.send(write_block(b"new").lun(2)).good();
    daemon.reload(&larger().replace(DISK, "")).succeeds().prints("removed disk");
    assert_eq!(vm.next_event(), bytes("01000000 010300C800000000 02000000"));
    vm.send(inquiry().target(3).lun(200)).response(response::BAD_TARGET);
    assert_eq!(daemon.run("reload").succeeds().stdout, "reloaded\n");
    daemon.restart();
    assert_eq!(daemon.run("cartridge cat T4").succeeds().stdout, "new");
}

#[test]
fn a_mistake_or_something_in_use_is_named_and_nothing_changes() {
    let config = format!("{BASE}{DRIVE}{DISK}");
    let (daemon, vm) = loaded(&config);
    vm.send(reserve6().lun(2)).good();
    std::fs::write(daemon.path("run/taken.sock"), "").unwrap();
    let state = || {
        let files = files_under(&daemon.dir()).into_iter().filter(|(path, _)| !path.ends_with("vhost-tape.toml"));
        (daemon.status(), files.collect::<Vec<_>>(), daemon.path("run").read_dir().unwrap().count())
    };
    let (before, more) =
        (state(), "[[vm]]\nname = 'new'\n[[disk]]\nname = 'new'\nlun = 9\nmodel = 'generic'\nsize = '1M'\n");
    for (old, new, cause) in [
        ("slots = 3", "slotz = 3", "slotz"),
        ("name = 'a'", "name = 'c'", "a is in use: it is connected"),
        ("name = 'a'", "name = 'a'\npaths = 2", "a is in use"),
        ("name = 'b'", "name = 'taken'", "not a socket"),
        ("lun = 0\nmodel = 'lto-7'", "lun = 0\nmodel = 'lto-8'", "d0 is in use: T1 is loaded"),
        (DRIVE, "", "d1 is in use: it has RESERVE by a"),
        ("'T1', ", "", "T1 is loaded"),
        ("slots = 3\ncartridges = ['T1', 'T2', 'T3']", "slots = 2\ncartridges = ['T1', 'T3']", "lib slot 3 holds T3"),
        ("'1M'", "'512K'", "more than the configured"),
        ("[[vm]]\nname = 'a'", "cartridge_dir = 'other'\n[[vm]]\nname = 'a'", "restart"),
    ] {
        refuses(daemon.reload(&(config.replace(old, new) + more)), &[cause, "nothing was changed"]);
        assert!(state() == before, "{cause}");
    }
    vm.send(prevent_removal(true).lun(1)).good();
    refuses(daemon.reload(&config.replace(", 'T3'", "")), &["prevents medium removal on lib"]);
    assert_eq!([0, 1, 2].map(|lun| vm.attentions(lun)), [[]; 3]);
}

#[test]
fn an_idle_device_or_vm_is_replaced_when_its_settings_change() {
    let config = format!("{BASE}{DRIVE}{DISK}");
    let (daemon, vm) = loaded(&config);
    let changed =
        config.replace("'1M'", "'2M'").replace("name = 'b'", "name = 'b'\npaths = 2").replace("lun = 1\n", "lun = 5\n");
    let changed = changed.replace("name = 'd1'", "name = 'd1'\ncartridge = 'T9'");
    daemon.reload(&changed).succeeds().prints("replaced b").prints("replaced disk").prints("replaced lib");
    assert_eq!(daemon.device_status("disk")["size"], 2 << 20);
    assert_eq!(vm.attentions(2), [(0x28, 0x00)]);
    vm.send(write_block(b"x").lun(2)).good();
    let b = daemon.boot("b");
    b.send(move_medium(0x100, 0x1000).lun(5)).good();
    assert!(daemon.path("run/b.2.sock").exists());
}
