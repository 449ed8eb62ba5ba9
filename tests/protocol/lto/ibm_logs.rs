//! IBM's log pages count what has really happened.

use super::*;

/// Has written 3 MB that do not shrink, in 6 blocks, and read 1 MB of them.
fn busy_drive() -> Drive {
    let drive = Drive::new("lto-7");
    (0..6).for_each(|seed| _ = drive.send(write_block(&noise(seed, 500_000))).good());
    drive.send(rewind()).good();
    (0..2).for_each(|_| _ = drive.send(read_block(500_000)).good());
    drive
}

#[test]
fn the_vendors_pages_show_the_loads_and_the_traffic() {
    let drive = busy_drive();
    assert_eq!([1, 2, 7].map(|code| drive.counter(0x30, code)), [1, 1, 1], "loads, and data sets written and read");
    assert_eq!([0, 1, 2, 3, 6, 7].map(|code| drive.counter(0x32, code)), [100, 100, 1, 0, 3, 0]);
    assert_eq!([0x40, 0x41, 0x42].map(|code| drive.counter(0x3D, code)), [1, 3, 1]);
    let transferred = drive.log_page(0x38);
    assert_eq!([0, 1, 2, 3].map(|code| big_endian(&transferred[&code])), [6, 2929, 2, 976]);
    assert_eq!(drive.counter(0x38, 0), 0, "reading clears it");
    assert_eq!(drive.counter(0x06, 0), 0);
}

#[test]
fn log_select_clears_the_page_that_it_names() {
    let drive = busy_drive();
    drive.send(raw("4C 02 72")).good();
    assert_eq!([drive.counter(0x32, 6), drive.counter(0x1B, 6)], [0, 3]);
    drive.send(raw("4C 02 47")).invalid_field(2);
}

#[test]
fn the_device_statistics_outlast_a_restart() {
    let drive = busy_drive();
    drive.reload();
    let drive = drive.restarted(|_| {});
    assert_eq!([0x00, 0x0C].map(|code| drive.counter(0x14, code)), [3, 2], "loads and power cycles");
    assert_eq!(drive.counter(0x3D, 0x41), 3);
}
