//! A VM that runs on while the daemon restarts, or sleeps while the power is cycled.

use std::fs;

use crate::rig::*;
use crate::support::*;

const POWER_CYCLES: &str = "on_reset = 'power-cycle'\non_power_off = 'power-cycle'";

fn kill_under(daemon: &mut Daemon, a: &mut Vm) {
    daemon.kill();
    serve_again(daemon, a);
}

fn serve_again(daemon: &mut Daemon, a: &mut Vm) {
    daemon.serve();
    a.qemu.reconnect(&daemon.socket("a")).unwrap();
    assert_eq!(a.attentions(0).first(), Some(&POWER_ON));
}

fn write_something_precious(a: &Vm) {
    a.send(write_block(b"precious")).good();
    a.send(write_filemarks(1)).good();
}

#[track_caller]
fn assert_spares_the_tape(a: &Vm) {
    a.attentions(0);
    a.send(write_block(b"overwritten")).sense(0x07, 0x50, 0x01);
    a.send(rewind()).good();
    a.send(read_block(8)).good().returns(b"precious");
}

#[test]
fn a_ring_whose_index_has_just_wrapped_is_not_taken_for_a_fresh_one() {
    let (mut daemon, [mut a]) = rig(Lto7);
    write_something_precious(&a);
    while a.request_ring().used_index() != 0 {
        a.send(test_unit_ready()).good();
    }
    daemon.kill();
    // The ring alone must tell.
    fs::remove_dir_all(daemon.path("run")).unwrap();
    serve_again(&mut daemon, &mut a);
    assert_spares_the_tape(&a);
}

#[test]
fn overtaking_leaves_the_available_ring_as_the_driver_wrote_it() {
    let (daemon, [a]) = rig(DltS4);
    let _held = daemon.hold(&a, rewind());
    let entry = |index: u16| a.qemu.memory.get(a.request_ring().available.slice(4 + 2 * usize::from(index), 2));
    let held = a.request_ring().used_index();
    a.send(inquiry()).good();
    assert_ne!(entry(held), entry(held + 1));
}

#[test]
fn unfinished_commands_come_again_in_order_through_two_restarts_with_or_without_a_log() {
    for inflight in [true, false] {
        let (mut daemon, []) = rig(DltS4);
        let mut a = daemon.boot_with("a", Options { inflight, ..Options::default() });
        for _ in 0..2 {
            a.clear_attentions();
            a.send(rewind()).good();
            let unfinished = [daemon.hold(&a, write_filemarks(1)), a.submit(write_block(b"data"))];
            (0..300).for_each(|_| drop(a.send(inquiry()).good()));
            daemon.kill();
            daemon.serve();
            a.qemu.reconnect(&daemon.socket("a")).unwrap();
            let senses = unfinished.map(|pending| a.wait(pending).sense_code());
            assert_eq!(senses, [Some((0x06, 0x29, 0x01)), Some((0x07, 0x50, 0x01))]);
            assert_eq!(a.request_ring().unclaimed(), 0);
        }
    }
}

#[test]
fn no_flush_vouches_for_blocks_that_a_restart_has_lost() {
    let (space_to_end, unload) = (tape_command(0x11, 3, 0), load(false));
    for flush in [write_filemarks(0), tape_command(0x10, 1, 0), rewind(), space_to_end, unload, read_block(8)] {
        let (mut daemon, [mut a]) = rig(Lto7);
        write_something_precious(&a);
        a.send(write_block(b"buffered")).good();
        // The second daemon dies too before it can tell.
        (0..2).for_each(|_| kill_under(&mut daemon, &mut a));
        let expected = if flush.cdb[0] == 0x10 { (0x07, 0x50, 0x01) } else { (0x03, 0x0C, 0x00) };
        assert_eq!(a.send(flush).sense_code(), Some(expected));
        a.send(write_filemarks(0)).sense(0x07, 0x50, 0x01);
        assert_spares_the_tape(&a);
        a.send(write_filemarks(0)).good();
    }
}

#[test]
fn a_vm_that_lost_nothing_in_a_restart_positions_at_once() {
    let (mut daemon, [mut a, b]) = rig(Lto7);
    a.send(write_block(b"precious")).good();
    daemon.terminate();
    serve_again(&mut daemon, &mut a);
    a.send(rewind()).good();
    a.send(read_block(8)).good().returns(b"precious");

    // Only the VM whose blocks were lost hears of it, and not once it has rebooted.
    drop(b);
    let b = daemon.boot("b");
    b.send(write_block(b"buffered")).good();
    kill_under(&mut daemon, &mut a);
    a.send(rewind()).good();
    daemon.boot("b").send(write_filemarks(0)).good();
}

#[test]
fn a_guest_that_wakes_from_a_suspend_does_not_write_at_the_start_of_the_tape() {
    for reset_device in [true, false] {
        let (daemon, []) = rig_with(Lto7, &[POWER_CYCLES]);
        let a = daemon.boot_with("a", Options { reset_device, ..Options::default() });
        a.clear_attentions();
        write_something_precious(&a);
        a.suspend();
        a.load_driver();
        // Neither does it help that someone asks what the drive is.
        a.send(inquiry()).good();
        a.send(report_luns()).good();
        assert_spares_the_tape(&a);
    }
}

#[test]
fn nor_does_one_that_slept_through_a_power_cycle_or_a_restart() {
    let (daemon, [a]) = rig_with(Lto7, &[ON_A_SAN]);
    write_something_precious(&a);
    a.suspend();
    daemon.run("power-cycle").succeeds();
    a.load_driver();
    assert_spares_the_tape(&a);

    let (mut daemon, mut a) = (daemon, a);
    a.suspend();
    a.qemu.configure([]);
    daemon.restart();
    a.qemu.reconnect(&daemon.socket("a")).unwrap();
    a.load_driver();
    assert_spares_the_tape(&a);
}

#[test]
fn a_guest_that_reboots_or_reloads_its_driver_writes_at_once() {
    let reload = |a: &Vm| (a.unload_driver(), a.load_driver(), a.scan()).0;
    for start_afresh in [Vm::reboot, reload] {
        let (_daemon, [a]) = rig_with(Lto7, &[POWER_CYCLES]);
        write_something_precious(&a);
        start_afresh(&a);
        a.attentions(0);
        a.send(write_block(b"anew")).good();
    }
}

#[test]
fn a_rescan_does_not_make_a_vm_that_outlasted_a_restart_a_fresh_one() {
    let (mut daemon, [mut a]) = rig(Lto7);
    write_something_precious(&a);
    kill_under(&mut daemon, &mut a);
    a.scan();
    assert_spares_the_tape(&a);
}
