//! A VM with two adapters: two nexuses, and one life.

use serde_json::json;

use crate::audit::write;
use crate::reservations::commands::*;
use crate::rig::*;
use crate::status::has;
use crate::support::*;
use crate::tape::commands::vital_product_data;

/// The adapters of `a`, and `b` with its one.
fn two_paths(settings: &str) -> (Daemon, [Vm; 2], Vm) {
    let daemon = Daemon::start(&Disk.config(&[&format!("paths = 2\n{settings}")]));
    let [first, second, b] = daemon.boot_all(["a", "a.2", "b"]);
    (daemon, [first, second], b)
}

/// QEMU takes the adapters in turn.
fn reboot(paths: &[Vm; 2]) {
    paths.iter().for_each(Vm::unload_driver);
    for path in paths {
        path.run_firmware();
        path.pause();
    }
    paths.iter().for_each(Vm::load_driver);
}

#[track_caller]
fn has_caused(daemon: &Daemon, [hard_resets, nexus_losses, power_cycles]: [u8; 3]) {
    let counts = json!({"hard_resets": hard_resets, "nexus_losses": nexus_losses, "power_cycles": power_cycles});
    has(&daemon.vm_status("a"), counts);
}

#[test]
fn the_paths_reach_one_unit_through_different_ports() {
    let (_daemon, paths, _b) = two_paths("");
    let (_single, [alone]) = rig(Disk);
    let unit = alone.send(vital_product_data(0x83)).good().data.split_off(4);
    for (number, path) in (1..).zip(&paths) {
        let ports = bytes(&format!("01 14 00 04 0000 000{number}  01 15 00 04 0000 0001"));
        assert_eq!(path.send(vital_product_data(0x83)).good().data[4..], [&unit[..], &ports].concat());
        assert_eq!(path.send(inquiry()).good().data[5..7], [0x10, 0x10], "TPGS and MULTIP");
        let group = "00 01 0001 00 00 00 02  0000 0001  0000 0002";
        path.send(raw("A3 0A 00000000 00000100").data_in(256)).good().returns(&bytes(&format!("00000010 {group}")));
        path.send(raw("A3 2A 00000000 00000100").data_in(256))
            .good()
            .returns(&bytes(&format!("00000014 10000000 {group}")));
    }
    assert_eq!(alone.send(inquiry()).good().data[5..7], [0, 0]);
    alone.send(raw("A3 0A 00000000 00000100").data_in(256)).invalid_field(1);
}

#[test]
fn each_path_registers_for_itself_and_one_preemption_fences_both() {
    let (daemon, [first, second], b) = two_paths("");
    first.take(KEY_A, 5);
    second.send(write()).conflict();
    second.send(register(0, KEY_A)).good();
    second.send(write()).good();
    let status = b.send(pr_in(3)).good().data;
    let holder_and_port = |descriptor: &[u8]| (descriptor[12], descriptor[19]);
    assert_eq!(status[8..].chunks(48).map(holder_and_port).collect::<Vec<_>>(), [(1, 1), (0, 2)]);
    has(&daemon.device_status("unit")["persistent"]["keys"][1], json!({"vm": "a", "path": 2}));
    b.send(register(0, KEY_B)).good();
    b.send(preempt_and_abort(KEY_B, KEY_A, 5)).good();
    [first, second].iter().for_each(|path| drop(path.send(write()).conflict()));
    daemon.run("wait fenced a --device unit --timeout 0s").succeeds();
}

#[test]
fn a_fence_that_misses_a_path_is_none() {
    let (daemon, [first, second], b) = two_paths("");
    let recorder = daemon.record();
    first.take(KEY_A, 5);
    second.send(register(0, KEY_C)).good();
    b.send(register(0, KEY_B)).good();
    b.send(preempt_and_abort(KEY_B, KEY_A, 5)).good();
    daemon.run("wait fenced a --device unit --timeout 0s").fails_with("can still write");
    second.send(write()).good();
    daemon.judge(recorder, "", &["late-write"]);
    daemon.audit("").prints("a:2 -> unit: WRITE(10)").prints("another path");
}

#[test]
fn one_link_is_cut_and_the_other_goes_on() {
    let (daemon, [first, second], _b) = two_paths("");
    first.send(reserve6()).good();
    second.is_shut_out();
    daemon.run("link a down --path 2").succeeds();
    second.send(test_unit_ready()).response(response::TRANSPORT_FAILURE);
    first.is_admitted();
    daemon.run("status").succeeds().prints("path 1 up, path 2 down");
    daemon.run("link a up").succeeds();
    second.was_told(&[NEXUS_LOSS]);
    second.is_shut_out();
    daemon.run("link a down").succeeds();
    has(&daemon.vm_status("a"), json!({"link": "down", "nexus_losses": 2}));
    daemon.run("link a down --path 3").fails_with("no path 3");
}

#[test]
fn a_reboot_and_a_power_off_are_one_event_each() {
    for (settings, after_reboots, after_all) in [
        ("", [2, 0, 0], [3, 0, 0]),
        (ON_A_SAN, [0, 2, 0], [0, 3, 0]),
        ("on_power_off = 'power-cycle'", [2, 0, 0], [2, 0, 1]),
    ] {
        for is_clean in [true, false] {
            let (daemon, paths, _b) = two_paths(settings);
            (0..2).for_each(|_| reboot(&paths));
            has_caused(&daemon, after_reboots);
            paths.iter().filter(|_| is_clean).for_each(Vm::unload_driver);
            drop(paths);
            daemon.wait_until_absent("a");
            has_caused(&daemon, after_all);
        }
    }
}

#[test]
fn an_adapter_that_goes_alone_loses_its_nexus_and_is_no_reboot() {
    let (daemon, [first, second], b) = two_paths("");
    let recorder = daemon.record();
    first.send(register(0, KEY_A)).good();
    b.take(KEY_B, 5);
    b.send(preempt_and_abort(KEY_B, KEY_A, 5)).good();
    second.unload_driver();
    second.load_driver();
    second.scan();
    second.was_told(&[NEXUS_LOSS]);
    second.send(register(0, KEY_A)).good();
    second.send(write()).good();
    daemon.judge(recorder, "", &["self-unfence"]);
    second.unload_driver();
    wait_until("the nexus is lost", || daemon.vm_status("a")["nexus_losses"] == 2);
    has(&daemon.vm_status("a"), json!({"state": "running", "hard_resets": 0}));
    b.was_told(&[]);
}

#[test]
fn each_path_has_a_socket_that_qemu_args_prints() {
    let daemon = Daemon::configured("[[vm]]\nname = 'a'\npaths = 2");
    daemon
        .run("qemu-args a")
        .succeeds()
        .prints("run/a.sock -device")
        .prints("run/a.2.sock -device vhost-user-scsi-pci,chardev=vhost-tape-2");
    daemon.run("qemu-args a --format libvirt").succeeds().prints("addr=0x10").prints("addr=0x11");
    daemon.configure("[[vm]]\nname = 'a'\npaths = 2\n[[vm]]\nname = 'a.2'");
    daemon.run("check").fails_with("a.2.sock is taken already");
    daemon.configure("[[vm]]\nname = 'a'\npaths = 0");
    daemon.run("check").fails_with("from 1 to 4");
}
