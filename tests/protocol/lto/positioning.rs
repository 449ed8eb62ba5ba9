//! The 16-byte motion commands, the longer position forms, and VERIFY.

use super::*;

#[test]
fn the_long_position_counts_files() {
    let drive = Drive::new("lto-7");
    drive.record("b|bb||b");
    for (object, file) in (0..).zip([0, 0, 1, 1, 1, 2, 3, 3]) {
        drive.send(locate_in(0, object)).good();
        assert_eq!(drive.place(), [0, object, file]);
    }
}

#[test]
fn the_extended_position_shows_the_buffer() {
    let drive = Drive::new("lto-7");
    drive.switch_off_write_delay();
    drive.append("b|b");
    let reply = drive.send(raw("34 08 0000000000 0020").data_in(32)).good();
    reply.returns(&bytes(
        // flags, partition, length, reserved, objects in the buffer, first, last, bytes in the buffer
        "00 00 001C 00 000001 0000000000000003 0000000000000002 0000000000000066",
    ));
    let cut = drive.send(raw("34 08 0000000000 0004").data_in(32)).good();
    cut.residual(28);
}

#[test]
fn locate_finds_a_file_or_the_end_of_data() {
    let drive = Drive::new("lto-7");
    drive.record("b|bb||b");
    let locate_file = |file: u64| drive.send(raw(&format!("92 08 00 00 {file:016X}")));
    for (file, object) in [(2, 5), (1, 2), (3, 6), (0, 0)] {
        locate_file(file).good();
        assert_eq!(drive.place(), [0, object, file]);
    }
    drive.send(raw("92 18")).good();
    assert_eq!(drive.place(), [0, 7, 3]);
    drive.send(rewind()).good();
    locate_file(4).sense(0x08, 0x00, 0x05);
    assert_eq!(drive.place(), [0, 7, 3]);
    drive.send(raw("92 10")).invalid_field(1);
}

#[test]
fn space_16_takes_any_signed_count() {
    let drive = Drive::new("lto-7");
    drive.record("bb|b|b");
    let space = |code: u8, count: i64| drive.send(raw(&format!("91 0{code} 0000 {count:016X}")));
    for (code, count, object) in [(1, 2, 5), (1, -2, 2), (0, -1, 1), (3, 0, 6)] {
        space(code, count).good();
        assert_eq!(drive.position(), object);
    }
    space(1, i64::MIN).sense(0x00, 0x00, 0x04);
    space(0, 5).flags(FILEMARK).information(3);
    let beyond_32_bits = space(1, i64::MAX).sense(0x08, 0x00, 0x05);
    assert_eq!(beyond_32_bits.sense[0], 0x70, "VALID must be clear");
}

#[test]
fn verify_moves_and_stops_like_a_read_without_data() {
    let drive = Drive::new("lto-7");
    drive.record("bb|");
    let verify = |len| drive.send(tape_command(0x13, 0, len));
    verify(0).good();
    verify(100).good();
    verify(200).flags(ILI).information(99);
    verify(100).sense(0x00, 0x00, 0x01).flags(FILEMARK);
    verify(100).sense(0x08, 0x00, 0x05);
    assert_eq!(drive.position(), 3);
}

#[test]
fn verify_covers_files_or_all_that_is_left() {
    for model in ["dlt-s4", "lto-7"] {
        let drive = Drive::new(model);
        drive.record("bb|b|b|b");
        drive.send(raw("13 08 000002")).good();
        assert_eq!(drive.position(), 5);
        drive.send(raw("13 08 000004")).sense(0x08, 0x00, 0x05).information(3);
        drive.send(rewind()).good();
        drive.send(raw("13 20")).good();
        assert_eq!(drive.position(), 8);
        drive.send(raw("13 28")).invalid_field(1);
        // Byte compare.
        drive.send(raw("13 02")).invalid_field(1);
    }
    // Protection information, which only an LTO drive has.
    Drive::new("dlt-s4").send(raw("13 10")).invalid_field(1);
}
