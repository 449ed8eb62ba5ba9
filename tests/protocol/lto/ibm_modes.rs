//! Mode pages and vital product data, as IBM's LTO SCSI Reference has them.

use super::*;

const SAVED: u8 = 0xC0;
const EXCEPTIONS: Page = (0x1C, 0x00);
const BEHAVIOR: Page = (0x2F, 0x00);

/// Selects a page with SP.
fn save(drive: &Drive, page: Page, edit: impl FnOnce(&mut [u8])) -> Reply {
    let mut page = drive.mode_page(page);
    page[0] &= 0x7F;
    edit(&mut page);
    let mut select = mode_select(&[bytes("00 00 10 00"), page].concat());
    select.cdb[1] |= 0x01;
    drive.send(select)
}

#[test]
fn any_density_a_speed_and_the_default_algorithm_are_accepted() {
    let drive = Drive::new("lto-7");
    for density in [0x5A, 0xFF, 0x42] {
        drive.send(select_blocks(1, density, 0)).good();
    }
    drive.send(mode_select(&bytes("00 00 13 00"))).good();
    assert_eq!(drive.send(mode_sense(NO_PAGE)).good().data[2..5], [0x13, 8, 0x5C]);
    drive.edit_page(COMPRESSION, |page| (page[7], page[11]) = (1, 1)).good();
    drive.edit_page(COMPRESSION, |page| page[7] = 3).sense(0x05, 0x26, 0x00);
}

#[test]
fn only_savable_fields_outlast_a_restart() {
    let drive = Drive::new("lto-7");
    assert_eq!([CONFIGURATION_EXTENSION, COMPRESSION].map(|page| drive.mode_page(page)[0]), [0xD0, 0x0F], "PS");
    save(&drive, CONFIGURATION_EXTENSION, |page| page[7] = 9).good();
    save(&drive, COMPRESSION, |page| page[2] = 0x40).good();
    drive.edit_page(CONFIGURATION_EXTENSION, |page| page[7] = 5).good();
    let warning = |drive: &Drive| [0x10, 0x90, SAVED | 0x10].map(|code| drive.mode_page((code, 0x01))[7]);
    assert_eq!(warning(&drive), [5, 0, 9], "current, default and saved");

    let drive = drive.restarted(|_| {});
    assert_eq!(warning(&drive), [9, 0, 9]);
    assert_eq!(drive.mode_page(COMPRESSION)[2], 0xC0);
}

#[test]
fn only_if_reserved_holds_off_a_host_without_a_reservation() {
    let drive = Drive::new("lto-7");
    drive.edit_page(CONFIGURATION, |page| page[15] |= 0x20).good();
    drive.send(write_block(b"data")).sense(0x05, 0x2C, 0x0B);
    drive.send(reserve6()).good();
    drive.send(write_block(b"data")).good();
}

#[test]
fn writes_can_be_made_to_require_encryption_which_page_25h_shows() {
    let drive = Drive::new("lto-7");
    let state = || [20, 24].map(|at| drive.mode_page((0x25, 0x00))[at]);
    drive.edit_page(CONFIGURATION_EXTENSION, |page| page[8] |= 0x04).good();
    drive.send(write_block(b"data")).sense(0x07, 0x74, 0x07);
    assert_eq!(state(), [0, 0]);
    drive.send(set_encryption(MIXED, &[7; 32])).good();
    drive.record("b|");
    assert_eq!(state(), [1, 1], "the drive encrypts, and the tape is encrypted");
}

#[test]
fn a_tested_alert_is_reported_to_a_host_that_enables_exceptions() {
    let drive = Drive::new("lto-7");
    drive.edit_page(EXCEPTIONS, |page| (page[2], page[11]) = (0x04, 20)).good();
    drive.send(test_unit_ready()).sense(0x01, 0x5D, 0xFF);
    assert_eq!(drive.alerts(), [20]);
    drive.send(test_unit_ready()).good();

    drive.edit_page(BEHAVIOR, |page| page[6] |= 0x01).good();
    drive.send(rewind()).sense(0x00, 0x82, 0x82);
    drive.edit_page(EXCEPTIONS, |page| page[2..12].copy_from_slice(&bytes("04 04 00000000 FFFFFFEC"))).good();
    drive.send(rewind()).good();
}

#[test]
fn a_held_cartridge_shows_only_its_memory() {
    let drive = Drive::new("lto-7");
    drive.record("b|");
    drive.send(raw("1B 00 0000 08")).good();
    drive.send(read_sili(512)).sense(0x02, 0x3A, 0x04);
    assert_eq!(drive.attribute_number(0x0003), 1);
    drive.send(load(true)).good();
    drive.attentions(0);
    assert_eq!(drive.layout(), "b|");
}

#[test]
fn the_vital_product_data_tells_of_protection_and_of_the_pages_that_each_host_has() {
    let page = |model, code| Drive::new(model).send(vital_product_data(code)).good().data;
    let methods = "00000000  07 00 00 00 00000000  07 01 04 C0 00000000";
    assert_eq!(page("lto-6", 0xB5), bytes(&format!("01 B5 0014 {methods}")));
    assert_eq!(page("lto-7", 0xB5), bytes(&format!("01 B5 001C {methods}  07 02 04 C0 00000000")));
    assert_eq!(page("lto-7", 0x86)[..6], bytes("01 86 003C 08 01"));
    assert_eq!(page("lto-7", 0x87), bytes("01 87 0010 3FFF0000 02000300 0AF00300 1C000300"));
}
