//! Log pages and TapeAlert.

use super::*;

#[test]
fn the_listed_log_pages_are_well_formed_with_or_without_a_cartridge() {
    for_each_model(|drive| {
        let listed = drive.send(log_sense(0)).good().data.split_off(4);
        assert!(listed.is_sorted() && listed[0] == 0);
        for _loaded in [true, false] {
            for page in 1..0x40 {
                if listed.contains(&page) {
                    assert!(!drive.log_page(page).is_empty(), "page {page:02X}h");
                } else {
                    drive.send(log_sense(page)).invalid_field(2);
                }
            }
            drive.send(load(false));
        }
    });
}

#[test]
fn the_counters_follow_what_was_written_and_read() {
    let drive = Drive::with("lto-7", "--capacity 100MB");
    let mounts = drive.counter(0x17, 0x0001);
    let data = noise(1, 2_000_000);
    for _ in 0..3 {
        drive.send(write_block(&data)).good();
    }
    drive.send(rewind()).good();
    drive.send(read_block(data.len())).good();
    // Sequential access device: bytes from and to the initiators.
    let moved = [0x0000, 0x0003].map(|parameter| drive.counter(0x0C, parameter));
    assert_eq!(moved, [6_000_000, 2_000_000]);

    drive.reload();
    // Volume statistics: mounts, and megabytes written and read in its life.
    let life = [0x0001, 0x0010, 0x0011].map(|parameter| drive.counter(0x17, parameter));
    assert_eq!(life, [mounts + 1, 6, 2]);
    assert!((6..=7).contains(&drive.megabytes(0x0203)[0]));
    assert!((81..=94).contains(&drive.megabytes(0x0204)[0]));
}

#[test]
fn the_capacity_page_has_the_four_numbers_that_tapeinfo_reads() {
    let drive = Drive::with("lto-7", "--capacity 64MiB");
    // tapeinfo asks for threshold values.
    let page = drive.send(raw("4D 00 31 00 00 0000 0800").data_in(0x800));
    let page = page.good();
    assert_eq!(page.number(2..4), 32);
    let [left, left_in_1, size, size_of_1] = [8, 16, 24, 32].map(|at| page.number(at..at + 4));
    assert_eq!([left_in_1, size, size_of_1], [0, 64, 0]);
    drive.send(write_block(&noise(1, (4 << 20) - 40))).good();
    assert_eq!(drive.counter(0x31, 0x0001), left - 4);
}

#[test]
fn the_parameter_pointer_skips_earlier_parameters() {
    let drive = Drive::new("lto-7");
    let from_64 = drive.send(raw("4D 00 6E 00 00 0040 0100").data_in(0x100));
    assert_eq!(from_64.good().data[2..6], bytes("0005 0040"));
}

#[test]
fn alerts_follow_real_events_and_clear_when_read() {
    let drive = Drive::new("lto-7");
    assert!(drive.alerts().is_empty());
    drive.send(prevent_removal(true)).good();
    drive.send(load(false)).sense(0x05, 0x53, 0x02);
    assert_eq!(drive.alerts(), [0x0A]);
    assert!(drive.alerts().is_empty());

    let drive = drive.restarted(|daemon| drop(daemon.run("cartridge protect T1").succeeds()));
    drive.send(write_block(b"data")).sense(0x07, 0x27, 0x00);
    assert_eq!(drive.alerts(), [0x09]);
}

#[test]
fn an_injected_alert_shows_on_both_pages() {
    let drive = Drive::new("lto-7");
    for flag in [1, 20] {
        let inject = format!("fault add drive0 --alert {flag}");
        drive.daemon.run(&inject).succeeds();
    }
    assert_eq!(drive.log_page(0x12)[&0], bytes("80 00 10 00 00 00 00 00"));
    assert_eq!(drive.alerts(), [1, 20]);
}

#[test]
fn clearing_the_faults_lowers_injected_alerts_and_leaves_real_ones() {
    let drive = Drive::new("lto-7");
    drive.send(prevent_removal(true)).good();
    drive.send(load(false)).sense(0x05, 0x53, 0x02);
    for line in ["add drive0 --alert 10", "add drive0 --alert 20", "clear"] {
        drive.daemon.run(&format!("fault {line}")).succeeds();
    }
    assert_eq!(drive.log_page(0x12)[&0], bytes("00 40 00 00 00 00 00 00"));
}

#[test]
fn an_alert_is_cleared_only_for_a_reader_that_got_it() {
    let drive = Drive::new("lto-7");
    for flag in [1, 20] {
        drive.daemon.run(&format!("fault add drive0 --alert {flag}")).succeeds();
    }
    // The header alone, default values, the flags from 21 on, and the first two flags.
    for command in ["6E 00 00 0000 0004", "EE 00 00 0000 0200", "6E 00 00 0015 0200", "6E 00 00 0000 000E"] {
        drive.send(raw(&format!("4D 00 {command}")).data_in(0x200)).good();
    }
    drive.send(raw("4D 00 6E 00 00 0041 0200").data_in(0x200)).invalid_field(5);
    assert_eq!(drive.alerts(), [20]);
    let other = Drive { vm: drive.daemon.boot("node-b"), daemon: drive.daemon };
    assert_eq!(other.alerts(), [1, 20]);
}

#[test]
fn log_select_clears_the_drives_counters_and_not_the_cartridges() {
    let drive = Drive::new("lto-7");
    let write = || drive.send(write_block(&noise(1, 2 << 20))).good();
    for reset in ["4C 02 40", "4C 00 C0"] {
        write();
        drive.send(raw(reset)).good();
        assert_eq!([drive.counter(0x02, 0x0005), drive.counter(0x0C, 0x0000)], [0, 0]);
    }
    write();
    assert_eq!(drive.counter(0x02, 0x0005), 2048, "kilobytes");
    // Written in its life, and in this load.
    assert_eq!([0x0220, 0x0222].map(|id| drive.attribute_number(id)), [6, 6]);
    assert_eq!(drive.counter(0x17, 0x000E), 7, "megabytes, rounded up");
    drive.send(raw("4C 00 40 00 000000 0004").data_out(&bytes("02 00 0000"))).invalid_field(8);
}

#[test]
fn the_device_status_follows_the_cartridge() {
    let drive = Drive::new("lto-7");
    let status = || drive.log_page(0x11).remove(&0).unwrap();
    assert_eq!(status(), bytes("31 17 00 00"), "memory accessible, compressing; mounted");
    drive.send(load(false)).good();
    assert_eq!(status(), bytes("51 30 00 00"), "unloaded by a host; present for the robot");
    drive.daemon.run("cartridge remove T1").succeeds();
    assert_eq!(status(), bytes("11 20 00 00"));
}
