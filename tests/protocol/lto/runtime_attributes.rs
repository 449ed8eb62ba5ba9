//! Dynamic runtime attributes (LTO SCSI Reference 5.2.19, 5.2.45, 6.2).

use super::*;
use crate::reservations::commands::*;

fn read(command: &str, first: u16, last: u16) -> Request {
    raw(&format!("{command} {first:04X} {last:04X} 00001000")).data_in(0x1000)
}

fn write(command: &str, attributes: &[(u16, &str)]) -> Request {
    let encode =
        |(id, text): &(u16, &str)| [bytes(&format!("0000 {id:04X} 01 {:08X}", text.len())), text.as_bytes().into()];
    let list = [vec![0; 8], attributes.iter().flat_map(encode).flatten().collect()].concat();
    raw(&format!("{command} 00000000 {:08X}", list.len())).data_out(&list)
}

/// Empty if the attribute does not exist.
fn value(vm: &Vm, id: u16) -> Vec<u8> {
    vm.send(read("A3 3E", id, id)).good().data.get(17..).unwrap_or_default().to_vec()
}

fn two_hosts() -> (Drive, Vm) {
    let drive = Drive::new("lto-7");
    let other = drive.daemon.boot("node-b");
    drive.send(write("A4 1E", &[(0x1802, "alpha")])).good();
    other.send(write("D2 00", &[(0x1802, "beta")])).good();
    (drive, other)
}

#[test]
fn both_forms_list_and_return_what_each_host_has_said() {
    let (drive, other) = two_hosts();
    let ids = "0000 0001 0010 0011 0012 0013 0014 1000 1001 1002 1800 1801 1802 1803 1804 1805 1806 1807";
    drive.send(read("A3 1E", 0, 0xFFFF)).good().returns(&bytes(&format!("00 000000 00000024 {ids}")));
    let (alpha, beta) = ("0001 1802 01 00000005 616C706861", "0002 1802 01 00000004 62657461");
    other.send(read("D1 10", 0x1800, 0x1BFF)).good().returns(&bytes(&format!("10 000000 0000000D {beta}")));
    other.send(read("A3 5E", 0x1800, 0x1BFF)).good().returns(&bytes(&format!("40 000000 0000001B {alpha} {beta}")));
    other.send(read("D1 12", 0, 1)).invalid_field(1);
    other.send(read("D1 10", 1, 0)).invalid_field(4);
}

#[test]
fn a_host_that_is_shut_out_learns_by_whom() {
    let (drive, other) = two_hosts();
    drive.send(reserve6()).good();
    drive.send(prevent_removal(true)).good();
    drive.send(write("A4 1E", &[(0x1802, "later")])).good();
    other.send(reserve6()).conflict();
    let reservation = value(&other, 0x0010);
    // The type; the descriptor's length and its timestamp; 65 bytes of the target's attributes, the first a TransportID.
    assert_eq!(reservation[..8], bytes("10 00  00000063 000A"));
    assert_eq!(reservation[18..32], bytes("00000041 0001 1000 80 00000018 06"));
    assert!(reservation.ends_with(&bytes("0000000E 0001 1802 01 00000005 616C706861")));
    assert!(value(&other, 0x0012).ends_with(b"alpha") && value(&other, 0x0013).ends_with(b"beta"));
    drive.send(prevent_removal(false)).good();
    drive.send(release6()).good();
    assert_eq!([0x0010, 0x0012, 0x0014].map(|id| value(&other, id)), [vec![], vec![], reservation]);
    other.take(KEY_B, EXCLUSIVE_ACCESS);
    assert!(value(&drive, 0x0010).starts_with(&[3, 0]) && value(&drive, 0x0011).ends_with(b"beta"));
}

#[test]
fn attributes_are_cut_deleted_ignored_or_refused_and_go_with_the_power() {
    let (drive, other) = two_hosts();
    drive.send(write("A4 1E", &[(0x1000, "not a host's"), (0x1801, "too long"), (0x1802, "")])).good();
    drive.send(write("A4 1E", &[(0x1802, "out of"), (0x1801, "turn")])).sense(0x05, 0x26, 0x00);
    assert_eq!([0x1801, 0x1802].map(|id| value(&drive, id)), [&b"too "[..], b""]);
    drive.daemon.run("power-cycle").succeeds();
    assert_eq!(value(&other, 0x1802), b"");
}
