//! Ordinary uses of QEMU, and mistakes in them.

use vhost::vhost_user::message::FrontendReq::SET_FEATURES;

use crate::rig::*;
use crate::support::*;

fn lines_with(daemon: &Daemon, words: &str) -> usize {
    daemon.log().lines().filter(|line| line.contains(words)).count()
}

#[test]
fn a_buffer_outside_shared_memory_fails_its_request_alone() {
    let (daemon, [a, b]) = rig(Lto7);
    let outside = Buffer { address: Memory::SIZE + 4096, len: 512 };
    for _ in 0..3 {
        a.send(tape_command(0x0A, 0, 512).buffer_out(outside)).response(response::FAILURE).residual(512);
        a.send(tape_command(0x08, 0, 512).buffer_in(outside)).response(response::FAILURE).residual(512);
    }
    assert_eq!((a.position(), lines_with(&daemon, "share=on")), (0, 1));
    b.is_admitted();
}

#[test]
fn a_request_that_cannot_be_answered_disturbs_the_others_once_however_often_it_comes_back() {
    let (daemon, [mut a, b]) = rig(Lto7);
    let [header, response] = [a.qemu.memory.allocate(51), Buffer { address: Memory::SIZE, len: 108 }];
    a.qemu.memory.put(header, &test_unit_ready().header(1));
    assert_eq!(a.exchange([Descriptor::readable(header), Descriptor::writable(response)]), None);
    daemon.wait_until_absent("a");
    b.was_told(&[BUS_RESET]);
    let logged = daemon.log();
    for _ in 0..5 {
        _ = a.qemu.reconnect(&daemon.socket("a"));
        a.qemu.wait_for_hangup();
        daemon.wait_until_absent("a");
        b.is_admitted();
    }
    assert_eq!((daemon.log(), lines_with(&daemon, "share=on")), (logged, 1));
    assert_eq!(daemon.vm_status("a")["hard_resets"], 1);

    // A new QEMU is a VM like any other.
    daemon.boot("a").kill();
    daemon.wait_until_absent("a");
    b.was_told(&[BUS_RESET]);
}

#[test]
fn a_feature_that_is_not_offered_is_logged_once_as_the_option_behind_it() {
    for (bit, option) in [(34, "`packed=on`"), (3, "`t10_pi=on`"), (33, "`iommu_platform=on`")] {
        let (daemon, []) = rig(Lto7);
        for _ in 0..3 {
            let a = Vm::connect(&daemon.socket("a"), Options::default());
            a.qemu.tell(SET_FEATURES, &[1 << 32 | 1 << 30 | 1 << bit], &[]).unwrap();
            a.qemu.wait_for_hangup();
            daemon.wait_until_absent("a");
        }
        assert_eq!(lines_with(&daemon, option), 1);
    }
}

#[test]
fn an_adapter_is_unplugged_and_plugged_in_again_on_one_connection() {
    for reset_device in [true, false] {
        let (daemon, []) = rig(Lto7);
        let a = daemon.boot_with("a", Options { reset_device, ..Options::default() });
        for unplugged in 1..=2 {
            a.unload_driver();
            a.qemu.negotiate().unwrap();
            a.load_driver();
            a.attentions(0);
            a.send(write_block(b"data")).good();
            assert_eq!(daemon.vm_status("a")["hard_resets"], unplugged);
        }
    }
}

#[test]
fn firmware_is_shown_only_the_disks_that_are_bootable() {
    let daemon = Daemon::start(
        "vm = [{ name = 'a' }]
         drive = [{ name = 'tape', lun = 1, model = 'lto-7' }]
         disk = [{ name = 'quorum', lun = 2, model = 'generic', size = '1M' },
                 { name = 'system', lun = 3, model = 'generic', size = '1M', bootable = true }]",
    );
    let a = Vm::connect(&daemon.socket("a"), Options::default());
    let luns =
        |asked| -> Vec<u8> { a.send(report_luns().lun(asked)).good().data[8..].chunks(8).map(|lun| lun[1]).collect() };
    for _ in 0..2 {
        a.run_firmware();
        assert_eq!([luns(0), luns(1)], [[1, 3]; 2]);
        a.pause();
        a.load_driver();
        a.pause();
        a.resume();
        assert_eq!([luns(0), luns(1)], [[1, 2, 3]; 2]);
        a.unload_driver();
    }
}

#[test]
fn the_log_tells_a_clean_power_off_from_a_reboot() {
    for settings in ["", "on_reset = 'nexus-loss'"] {
        let (daemon, [a]) = rig_with(Lto7, &[settings]);
        a.power_off();
        daemon.wait_until_absent("a");
        assert_eq!(["VM powered off", "VM reset"].map(|words| lines_with(&daemon, words)), [1, 0]);
        daemon.boot("a").reboot();
        daemon.wait_until_absent("a");
        assert_eq!(["VM powered off", "VM reset"].map(|words| lines_with(&daemon, words)), [2, 1]);
    }
}

#[test]
fn on_the_backup_preset_a_neighbour_comes_and_goes_unnoticed() {
    let daemon = Daemon::preset("backup");
    let [a, b] = daemon.boot_all(["node-a", "node-b"]);
    a.send(move_medium(0x1000, 0x0100).lun(2)).good();
    a.attentions(0);
    a.send(write_block(b"data")).good();
    b.reboot();
    b.power_off();
    daemon.wait_until_absent("node-b");
    a.send(write_block(b"data")).good();
}

/// The serial number and both designators of LUN 0.
fn identity(daemon: &Daemon) -> [Vec<u8>; 3] {
    let vm = daemon.boot("node-a");
    let page = |code| vm.send(cdb(&[0x12, 1, code, 0, 255, 0]).data_in(255)).good().data.split_off(4);
    let mut designators = page(0x83);
    let name = designators.split_off(designators.len() - 8);
    [page(0x80), designators, name]
}

#[test]
fn each_new_configuration_has_identities_of_its_own_and_keeps_them() {
    for preset in ["default", "cluster", "lto", "backup"] {
        let mut daemons = [Daemon::preset(preset), Daemon::preset(preset)];
        let [one, other] = daemons.each_ref().map(identity);
        assert!(one.iter().zip(&other).all(|(one, other)| one != other), "{one:?}");
        daemons[0].restart();
        assert_eq!(identity(&daemons[0]), one);
    }
}

#[test]
fn a_configuration_without_a_seed_keeps_the_identities_of_the_first_release() {
    let daemon = Daemon::start("vm = [{ name = 'node-a' }]\ndrive = [{ name = 'drive0', lun = 0, model = 'dlt-s4' }]");
    let [serial, _, name] = identity(&daemon);
    assert_eq!((str::from_utf8(&serial).unwrap(), hex::encode(name).as_str()), ("493E5880CB", "30619eb6f3b56b3f"));
}
