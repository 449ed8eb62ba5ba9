//! READ END OF WRAP POSITION (LTO SCSI Reference 5.2.20).

use super::*;

fn end_of_wrap(flags: u8, wrap: u16) -> Request {
    raw(&format!("A3 1F 45 {flags:02X} {wrap:04X} 00001000")).data_in(0x1000)
}

/// An LTO-7 has 112 wraps, and each of these takes ten records.
fn with_25_blocks() -> Drive {
    let daemon =
        Daemon::configured(&format!("{TWO_VMS}[[drive]]\nname = 'drive0'\nlun = 0\nmodel = 'lto-7'\ncartridge = 'T'"));
    daemon.run("cartridge new T --for lto-7 --capacity 1120000").succeeds();
    let drive = Drive::serving(daemon);
    drive.send(end_of_wrap(0x02, 0)).good().returns(&bytes("0002 0000"));
    (0..25).for_each(|seed| drop(drive.send(write_block(&noise(seed, 960))).good()));
    drive
}

#[test]
fn each_wrap_ends_with_its_last_object_or_the_end_of_data() {
    let drive = with_25_blocks();
    let all = "0026 0000  0000 0000 0000 000000000009  0001 0000 0000 000000000013  0002 0000 0000 000000000019";
    drive.send(end_of_wrap(0x02, 0)).good().returns(&bytes(all));
    drive.send(end_of_wrap(0x00, 0)).good().returns(&bytes("0008 0000 000000000009"));
    drive.send(end_of_wrap(0x01, 1)).good().returns(&bytes("0008 0000 000000000013"));
    assert_eq!(drive.place(), [0, 25, 0]);
}

#[test]
fn a_wrap_without_data_and_other_qualifiers_are_refused() {
    let drive = with_25_blocks();
    for (flags, wrap, byte) in [(0x01, 3, 4), (0x01, 0, 4), (0x00, 1, 4), (0x03, 1, 3)] {
        drive.send(end_of_wrap(flags, wrap)).invalid_field(byte);
    }
    drive.send(raw("A3 1F 01 00 0000 00001000").data_in(0x1000)).invalid_field(2);
}
