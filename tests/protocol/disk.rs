//! Both disks, as SBC-3 has them.

use crate::support::*;
use crate::tape::{TWO_VMS, commands::*};

const BLOCKS: u64 = 8192;

fn for_each_disk(test: impl Fn(Daemon, Vm)) {
    for model in ["atlas-10k-v", "generic"] {
        println!("on the {model}");
        let daemon = Daemon::start(&config(model, "4MiB"));
        let vm = daemon.boot("node-a");
        test(daemon, vm);
    }
}

fn config(model: &str, size: &str) -> String {
    format!("{TWO_VMS}[[disk]]\nname = 'quorum'\nlun = 0\nmodel = '{model}'\nsize = '{size}'")
}

pub fn read_10(block: u64, count: usize) -> Request {
    raw(&format!("28 00 {block:08X} 00 {count:04X}")).data_in(count * 512)
}

pub fn write_10(block: u64, data: &[u8]) -> Request {
    raw(&format!("2A 00 {block:08X} 00 {:04X}", data.len() / 512)).data_out(data)
}

#[test]
fn a_new_disk_has_its_size_and_holds_zeros() {
    for_each_disk(|_daemon, vm| {
        assert_eq!(vm.send(inquiry()).good().data[..2], [0x00, 0x00]);
        let capacity = vm.send(raw("25").data_in(8)).good();
        capacity.returns(&bytes("00001FFF 00000200"));
        vm.send(read_10(BLOCKS - 2, 2)).good().returns(&[0; 1024]);
    });
}

#[test]
fn the_atlas_introduces_itself_as_the_real_disk_does() {
    let daemon = Daemon::start(&config("atlas-10k-v", "1MiB"));
    let identity = daemon.boot("node-a").send(inquiry()).good().data;
    assert_eq!(identity[2], 3);
    assert_eq!(&identity[8..32], b"MAXTOR  ATLAS10K5_147SCA");
}

#[test]
fn what_one_vm_writes_the_other_reads_and_the_image_holds() {
    for_each_disk(|mut daemon, vm| {
        let data = noise(1, 3 * 512);
        vm.send(write_10(5, &data)).good();
        vm.send(raw("35")).good();
        let other = daemon.boot("node-b");
        other.send(read_10(5, 3)).good().returns(&data);

        daemon.kill();
        let image = std::fs::read(daemon.path("disks/quorum.img")).unwrap();
        assert_eq!(image[5 * 512..8 * 512], data);
        daemon.serve();
        let block = daemon.boot("node-a").send(read_10(6, 1));
        block.good().returns(&data[512..1024]);
    });
}

#[test]
fn a_count_of_zero_means_256_blocks_in_six_bytes_and_none_in_ten() {
    for_each_disk(|_daemon, vm| {
        let data = noise(1, 256 * 512);
        vm.send(raw("0A 001000 00").data_out(&data)).good();
        vm.send(write_10(0x1000, &[])).good();
        vm.send(read_10(0x1000, 256)).good().returns(&data);
        let second = vm.send(raw("08 001001 01").data_in(512)).good();
        second.returns(&data[512..1024]);
    });
}

#[test]
fn the_generic_disk_takes_sixteen_byte_commands_up_to_the_largest_size() {
    let daemon = Daemon::start(&config("generic", "2047GiB"));
    let vm = daemon.boot("node-a");
    let short_form = vm.send(raw("25").data_in(8)).good();
    short_form.returns(&bytes("FFDFFFFF 00000200"));
    let capacity = vm.send(raw("9E 10 0000000000000000 00000020").data_in(32));
    assert_eq!(capacity.good().data[..12], bytes("00000000FFDFFFFF 00000200"));

    let data = noise(1, 512);
    // FUA
    let write = raw("8A 08 00000000FFDFFFFF 00000001").data_out(&data);
    vm.send(write).good();
    let read = |block: &str| vm.send(raw(&format!("88 00 {block} 00000001")).data_in(512));
    read("00000000FFDFFFFF").good().returns(&data);
    read("000000007FDFFFFF").good().returns(&[0; 512]);
    read("00000001FFDFFFFF").sense(0x05, 0x21, 0x00);
    read("FFFFFFFFFFFFFFFF").sense(0x05, 0x21, 0x00);
}

#[test]
fn a_transfer_that_runs_over_the_end_does_nothing() {
    for_each_disk(|daemon, vm| {
        vm.send(write_10(BLOCKS - 1, &[7; 1024])).sense(5, 0x21, 0);
        vm.send(read_10(BLOCKS, 1)).sense(5, 0x21, 0).residual(512);
        vm.send(read_10(BLOCKS - 1, 1)).good().returns(&[0; 512]);
        let image = daemon.path("disks/quorum.img").metadata().unwrap();
        assert_eq!(image.len(), BLOCKS * 512);
    });
}

#[test]
fn the_caching_page_makes_linux_send_flushes() {
    for_each_disk(|_daemon, vm| {
        let data = vm.send(mode_sense((0x08, 0))).good().data;
        assert_eq!(data[2] & 0x80, 0, "write protection");
        let page = &data[4 + usize::from(data[3])..];
        assert_eq!([page[0], page[2] & 0x04], [0x08, 0x04], "WCE");
    });
}

#[test]
fn a_smaller_size_in_the_configuration_never_cuts_the_image() {
    for_each_disk(|mut daemon, _vm| {
        daemon.terminate();
        daemon.configure(config("generic", "1MiB"));
        daemon.run("serve").fails_with("quorum");
        let image = daemon.path("disks/quorum.img").metadata().unwrap();
        assert_eq!(image.len(), BLOCKS * 512);
    });
}

#[test]
fn verify_compares_when_asked_and_names_the_first_byte_that_differs() {
    for_each_disk(|_daemon, vm| {
        let mut data = noise(1, 600 * 512);
        vm.send(write_10(1, &data)).good();
        vm.send(raw("2F 00 00000001 00 0258")).good();
        let compare = |data: &[u8]| vm.send(raw("2F 02 00000001 00 0258").data_out(data));
        compare(&data).good();
        data[300_000] ^= 1;
        compare(&data).sense(0x0E, 0x1D, 0x00).information(300_000);
    });
}

#[test]
fn a_stopped_disk_is_not_ready_until_it_is_started() {
    for_each_disk(|_daemon, vm| {
        vm.send(raw("1B 00 0000 00")).good();
        for command in [test_unit_ready(), read_10(0, 1), write_10(0, &[7; 512])] {
            vm.send(command).sense(0x02, 0x04, 0x02);
        }
        vm.send(raw("1B 00 0000 01")).good();
        vm.send(read_10(0, 1)).good().returns(&[0; 512]);
    });
}

#[test]
fn the_cache_can_be_switched_off_and_the_block_length_cannot_change() {
    for_each_disk(|daemon, vm| {
        let other = daemon.boot("node-b");
        vm.send(mode_select(&[bytes("00 00 00 00  08 12"), vec![0; 18]].concat())).good();
        assert_eq!(other.attentions(0), [(0x2A, 0x01)]);
        assert_eq!(other.send(mode_sense((0x08, 0))).good().data[12..15], [0x08, 0x12, 0x00]);
        vm.send(mode_select(&bytes("00 00 00 08  00000000 00 001000"))).sense(0x05, 0x26, 0x00);
    });
}

#[test]
fn the_log_pages_count_the_bytes_moved() {
    for_each_disk(|_daemon, vm| {
        vm.send(write_10(0, &[7; 1536])).good();
        vm.send(read_10(0, 1)).good();
        let total_bytes = |page: &str| vm.send(raw(&format!("4D 00 {page} 00 00 0005 0010")).data_in(16)).good();
        assert_eq!(["42", "43"].map(|page| total_bytes(page).number(8..16)), [1536, 512]);
    });
}

#[test]
fn the_generic_disk_tells_its_largest_transfer_and_that_it_does_not_turn() {
    let daemon = Daemon::start(&config("generic", "32MiB"));
    let vm = daemon.boot("node-a");
    assert_eq!(vm.send(vital_product_data(0xB0)).good().data[..12], bytes("00 B0 003C  01 FF 0000 00008000"));
    assert_eq!(vm.send(vital_product_data(0xB1)).good().data[..6], bytes("00 B1 003C  0001"));
    vm.send(raw("28 00 00000000 00 8001").data_in(512)).invalid_field(7);
}

#[test]
fn of_vms_that_race_to_compare_and_write_one_wins() {
    let daemon = Daemon::start(&config("generic", "1MiB"));
    let vms = daemon.boot_all(["node-a", "node-b"]);
    let lock = |owner| raw("89 00 0000000000000007 000000 01").data_out(&[[0; 512], [owner; 512]].concat());
    let pending = [vms[0].submit(lock(1)), vms[1].submit(lock(2))];
    let replies: Vec<_> = vms.iter().zip(pending).map(|(vm, pending)| vm.wait(pending)).collect();
    let winner = replies.iter().position(Reply::is_good).unwrap();
    replies.into_iter().nth(1 - winner).unwrap().sense(0x0E, 0x1D, 0x00).information(0);
    vms[0].send(read_10(7, 1)).good().returns(&[winner as u8 + 1; 512]);
}

#[test]
fn one_vm_neither_stops_the_generic_disk_nor_hides_its_capacity_from_another() {
    let daemon = Daemon::start(&config("generic", "1MiB"));
    let [a, b] = daemon.boot_all(["node-a", "node-b"]);
    a.send(raw("1B 00 0000 00")).good();
    a.send(read_10(0, 1)).sense(0x02, 0x04, 0x02);
    b.send(read_10(0, 1)).good();
    a.send(reserve6()).good();
    b.send(raw("25").data_in(8)).good().returns(&bytes("000007FF 00000200"));
    b.send(raw("9E 10 0000000000000000 00000020").data_in(32)).good();
}
