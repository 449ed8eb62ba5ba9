//! What the drive says of its densities and its commands.

use super::*;

#[test]
fn the_density_report_gives_the_formats_capacity_or_the_cartridges() {
    let drive = Drive::with("lto-7", "--capacity 5GB");
    for (media, older, megabytes) in [(0, 2, 6_000_000), (1, 0, 5_000)] {
        let command = raw(&format!("44 0{media} 0000000000 2000")).data_in(0x2000);
        let reply = drive.send(command).good();
        assert_eq!(reply.number(0..2), reply.data.len() as u64 - 2);
        let descriptor = &reply.data[4 + older * 52..];
        assert_eq!(descriptor.len(), 52);
        // primary code, secondary code, WRTOK and DEFLT
        assert_eq!(descriptor[..3], [0x5C, 0x5C, 0xA0]);
        assert_eq!(big_endian(&descriptor[12..16]), megabytes);
        assert_eq!(&descriptor[16..24], b"LTO-CVE ");
    }
}

#[test]
fn exactly_the_reported_opcodes_are_known() {
    let drive = Drive::new("lto-7");
    let all = drive.send(raw("A3 0C 00 00 0000 00001000").data_in(0x1000));
    let all = all.good();
    assert_eq!(all.number(0..4), all.data.len() as u64 - 4);
    let reported: Vec<u8> = all.data[4..].chunks(8).map(|entry| entry[0]).collect();
    for opcode in 0..=255 {
        // NACA makes a known command fail before it does anything.
        let mut command = cdb(&[opcode]);
        for control_byte in [5, 9, 11, 15] {
            command.cdb[control_byte] = 0x04;
        }
        let unknown = drive.send(command).sense_code() == Some((0x05, 0x20, 0x00));
        assert_eq!(reported.contains(&opcode), !unknown, "{opcode:02X}h");
    }
}

#[test]
fn one_command_is_reported_with_the_bits_that_it_uses() {
    let drive = Drive::new("lto-7");
    let report = |opcode: &str| {
        let command = raw(&format!("A3 0C 01 {opcode} 0000 00000100")).data_in(0x100);
        drive.send(command).good().data
    };
    // supported, length, then READ(6) with SILI and FIXED
    assert_eq!(report("08")[..9], bytes("00 03 0006  08 03 FFFFFF"));
    assert_eq!(report("28")[..2], bytes("00 01"));
}

#[test]
fn the_medium_type_report_names_the_cartridge_and_its_density() {
    let reply = Drive::new("lto-7").send(raw("44 03 0000000000 0100").data_in(0x100)).good();
    // type, reserved, length, one density code; then width and length
    assert_eq!(reply.data[4..10], bytes("78 00 0034 01 5C"));
    assert_eq!((reply.data.len(), reply.number(18..20), reply.number(20..22)), (60, 127, 960));
}

#[test]
fn the_dump_buffer_is_described_as_empty_and_cannot_be_read() {
    let drive = Drive::new("lto-7");
    drive.send(raw("3C 03 01 000000 000004").data_in(4)).good().returns(&[0; 4]);
    drive.send(raw("3C 02 01 000000 000100").data_in(0x100)).invalid_field(2);
    drive.send(raw("3C 0A 00 000000 000100").data_in(0x100)).invalid_field(1);
}

#[test]
fn the_media_serial_number_is_the_loaded_cartridges() {
    for model in ["dlt-s4", "lto-7"] {
        let drive = Drive::new(model);
        let shown = drive.daemon.run("cartridge show T1 --json").succeeds().json();
        let expected = [bytes("0000000C"), padded(shown["serial"].as_str().unwrap(), 12)].concat();
        let read = || drive.send(raw("AB 01 00000000 00000100").data_in(0x100));
        read().good().returns(&expected);
        drive.send(load(false)).good();
        read().sense(0x02, 0x3A, 0x00);
    }
}
