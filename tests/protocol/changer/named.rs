//! The libraries that software knows by name, and their mail slots.

use super::*;

#[test]
fn each_has_its_identity_and_its_element_addresses() {
    // The first picker, slot, mail slot and drive.
    for (model, identity, first) in [
        ("ibm-3573", "IBM     3573-TL         ", [1, 0x1000, 0x0010, 0x0100]),
        ("ibm-3584", "IBM     03584L32        ", [1, 0x0400, 0x0300, 0x0101]),
        ("stk-l700", "STK     L700            ", [1, 1000, 10, 500]),
        ("hp-msl-g3", "HP      MSL G3 Series   ", [1, 0x0020, 0x01C0, 0x01E0]),
        ("scalar-i500", "QUANTUM Scalar i500     ", [1, 0x1000, 0x0010, 0x0100]),
    ] {
        println!("on the {model}");
        let settings = format!("model = '{model}'\nslots = 4\nmail_slots = 2");
        let library = Library::start("lto-8", 2, &settings, [first[1], first[3]]);
        assert_eq!(&library.send(inquiry()).good().data[8..32], identity.as_bytes());
        let page = library.send(raw("1A 08 1D 00 FF").data_in(255)).good();
        assert_eq!([6, 10, 14, 18].map(|at| page.number(at..at + 2) as u16), first);
        assert_eq!(library.elements().len(), 9);

        library.carry(library.slot(1), library.drive(1)).good();
        assert_eq!(library.element(library.drive(1)).barcode(), "T2");
        let of_drive = |page| library.vm.send(vital_product_data(page).lun(1)).good().data.split_off(4);
        let report = library.send(raw("B8 04 0000 FFFF 01 000400").data_in(0x400)).good();
        assert!(contains(&elements_in(&report.data)[1].rest, &of_drive(0x80)), "the drive's serial number");
        assert_eq!(big_endian(&of_drive(0xB4)), u64::from(library.drive(1)));
    }
}

#[test]
fn an_open_mail_slot_is_out_of_the_robots_reach() {
    const ACCESS: u8 = 0x08;
    let library = Library::small();
    let (open, close) = (|| raw("1B 00 0010 00"), || raw("1B 00 0010 01"));
    library.send(prevent_removal(true)).good();
    library.send(open()).sense(0x05, 0x53, 0x02);
    library.send(prevent_removal(false)).good();
    library.send(raw("1B 00 1000 00")).sense(0x05, 0x21, 0x01);

    library.send(open()).good();
    assert_eq!(library.element(0x10).flags & ACCESS, 0);
    library.carry(0x1000, 0x10).sense(0x02, 0x3A, 0x02);
    library.send(close()).good();
    assert_eq!(library.vm.attentions(CHANGER_LUN), [(0x28, 0x01)]);
    library.carry(0x1000, 0x10).good();
}

#[test]
fn a_move_from_a_slot_to_itself_changes_nothing() {
    for_each_changer(|library| {
        let before = library.elements();
        library.carry(library.slot(0), library.slot(0)).good();
        library.carry(library.slot(3), library.slot(3)).sense(0x05, 0x3B, 0x0E);
        assert_eq!(library.elements(), before);
    });
}
