//! Logical block protection.

use super::*;

/// The check value of CRC-32C, E3069283h, behind its message.
const PROTECTED: &[u8] = b"123456789\x83\x92\x06\xE3";
const ON_WRITE: u8 = 0x80;
const ON_READ: u8 = 0x40;

fn protect(drive: &Drive, method: u8, length: u8, when: u8) -> Reply {
    let edit = |page: &mut [u8]| page[4..7].copy_from_slice(&[method, length, when]);
    drive.edit_page(DATA_PROTECTION, edit)
}

#[test]
fn the_checksum_travels_with_the_block_and_is_no_part_of_it() {
    let drive = Drive::new("lto-7");
    drive.send(write_block(b"123456789")).good();
    protect(&drive, 2, 4, ON_WRITE | ON_READ).good();
    drive.send(write_block(PROTECTED)).good();
    drive.send(rewind()).good();
    drive.send(read_block(13)).good().returns(PROTECTED);
    let longer = drive.send(read_block(20)).flags(ILI).information(7);
    longer.returns(PROTECTED);

    protect(&drive, 2, 4, ON_WRITE).good();
    drive.send(locate(1)).good();
    drive.send(read_block(9)).good().returns(b"123456789");
}

#[test]
fn a_block_with_a_wrong_checksum_is_not_written() {
    let drive = Drive::new("lto-7");
    drive.record("bb");
    protect(&drive, 2, 4, ON_WRITE).good();
    drive.send(write_block(b"123456780\x83\x92\x06\xE3")).sense(0x04, 0x10, 0x01);
    drive.send(write_block(b"1234")).invalid_field(2);
    assert_eq!(drive.layout(), "bb");
}

#[test]
fn each_fixed_block_has_its_own_checksum() {
    let drive = Drive::new("lto-7");
    protect(&drive, 2, 4, ON_WRITE | ON_READ).good();
    // The block length of the descriptor includes the protection information.
    drive.send(set_block_len(13)).good();
    let data = PROTECTED.repeat(3);
    drive.send(write_fixed(&data, 13)).good();
    drive.send(rewind()).good();
    drive.send(read_fixed(3, 13)).good().returns(&data);
}

#[test]
fn other_methods_and_lengths_are_refused() {
    let drive = Drive::new("lto-7");
    for (method, length, when) in [(3, 4, ON_WRITE), (2, 8, ON_WRITE), (0, 0, ON_READ), (0, 4, 0)] {
        protect(&drive, method, length, when).sense(0x05, 0x26, 0x00);
    }
}

/// The remainders follow from the generator of ECMA-319: x⁴ + 38h x³ + CFh x² + 38h x + 1.
#[test]
fn the_reed_solomon_method_checks_and_adds_its_own_crc() {
    let drive = Drive::new("lto-7");
    protect(&drive, 1, 4, ON_WRITE | ON_READ).good();
    drive.send(write_block(PROTECTED)).sense(0x04, 0x10, 0x01);
    let blocks = ["01 38CF3801", "80 51475180", "0138CF3801 00000000"].map(bytes);
    blocks.iter().for_each(|block| _ = drive.send(write_block(block)).good());
    drive.send(rewind()).good();
    assert_eq!(drive.read_to_the_end(), blocks);
}
