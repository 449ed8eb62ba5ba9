//! What keeps data from being written with the wrong key or none (LTO SCSI Reference 6.6.12, 6.8.3.1).

use super::*;
use crate::reservations::commands::*;

const LOCK: (usize, u8) = (4, 0x01);
const CKORP: (usize, u8) = (5, 0x02);
const CKORL: (usize, u8) = (5, 0x01);

fn key_with((byte, bit): (usize, u8)) -> Request {
    let mut page = encryption_settings(MIXED, &[1; 32], &[]);
    page[byte] |= bit;
    send_encryption_settings(&page)
}

fn encrypts(vm: &Vm) -> bool {
    vm.attentions(0);
    vm.send(encryption_page(0x0020)).good().data[5] == 2
}

/// A block for each letter: `e` encrypted, `p` plain.
fn write(drive: &Drive, blocks: &str) {
    for kind in blocks.chars() {
        drive
            .send(if kind == 'e' { set_encryption(MIXED, &[1; 32]) } else { set_encryption(ENCRYPTION_OFF, &[]) })
            .good();
        drive.send(write_block(&[7; 4096])).good();
    }
}

#[test]
fn a_locked_nexus_stops_writing_when_another_changes_the_key() {
    let drive = Drive::new("lto-7");
    let other = drive.daemon.boot("node-b");
    assert_eq!(drive.send(encryption_page(0x0012)).good().data[4..8], [0x01, 0x07, 0x00, 0x07]);
    drive.send(key_with(LOCK)).good();
    drive.send(write_block(b"one")).good();
    other.send(set_encryption(ENCRYPTION_OFF, &[])).good();
    assert_eq!(drive.attentions(0), [(0x2A, 0x11)]);
    drive.send(write_block(b"two")).sense(0x07, 0x2A, 0x13);
    drive.send(set_encryption(MIXED, &[2; 32])).good();
    drive.send(write_block(b"two")).good();
}

#[test]
fn a_key_can_go_with_the_reservation() {
    let drive = Drive::new("lto-7");
    drive.send(key_with(CKORL)).sense(0x05, 0x26, 0x00);
    let release = || drop(drive.send(release6()).good());
    let reset = || drop(drive.daemon.run("reset").succeeds());
    for lose in [&release as &dyn Fn(), &reset] {
        drive.send(reserve6()).good();
        drive.send(key_with(CKORL)).good();
        assert!(encrypts(&drive));
        lose();
        assert!(!encrypts(&drive));
    }
}

#[test]
fn a_key_can_go_with_a_preemption() {
    for (option, stays) in [(CKORP, false), (CKORL, true)] {
        let drive = Drive::new("lto-7");
        let other = drive.daemon.boot("node-b");
        drive.take(KEY_A, EXCLUSIVE_ACCESS);
        drive.send(key_with(option)).good();
        other.send(register(0, KEY_B)).good();
        other.send(preempt(KEY_B, KEY_A, EXCLUSIVE_ACCESS)).good();
        assert_eq!(encrypts(&other), stays);
    }
}

#[test]
fn the_cartridge_knows_where_its_encrypted_blocks_start_and_end() {
    const NONE: u64 = 0xFFFF_FFFF_FFFF_FFFF;
    let known = |drive: &Drive| {
        let vcelb = drive.send(encryption_page(0x0020)).good().data[12] & 0x08 != 0;
        (drive.attribute_number(0x0224), drive.attribute_number(0x0225), vcelb)
    };
    let drive = Drive::new("lto-7");
    write(&drive, "pp");
    assert_eq!(known(&drive), (NONE, NONE, false));
    write(&drive, "eepe");
    let drive = drive.restarted(|_| {});
    assert_eq!(known(&drive), (2, 4, true));
    drive.send(locate(3)).good();
    write(&drive, "eee");
    assert_eq!(known(&drive), (2, NONE, true));
    drive.send(locate(2)).good();
    drive.send(erase()).good();
    assert_eq!(known(&drive), (NONE, NONE, false));
    write(&drive, "ppp");
    assert_eq!(known(&drive), (NONE, NONE, false));
}

#[test]
fn with_vcelbre_no_plain_block_follows_an_encrypted_one() {
    let drive = Drive::new("lto-7");
    drive.edit_page(CONFIGURATION_EXTENSION, |page| page[8] = 0x01).good();
    write(&drive, "pe");
    drive.send(set_encryption(ENCRYPTION_OFF, &[])).good();
    drive.send(write_block(b"plain")).sense(0x07, 0x74, 0x07);
    drive.send(rewind()).good();
    write(&drive, "pp");
}
