//! Whose mode parameters are whose (IBM LTO SCSI Reference, 4.7.1).

use crate::support::*;
use crate::tape::{commands::*, *};

const MODES_CHANGED: (u8, u8) = (0x2A, 0x01);

fn block_length(vm: &Vm) -> u64 {
    vm.send(raw("1A 00 00 00 0C 00").data_in(12)).good().number(9..12)
}

fn protect_blocks(drive: &Drive) {
    drive.edit_page((0x0A, 0xF0), |page| page[4..7].copy_from_slice(&[0x02, 0x04, 0xC0])).good();
}

#[test]
fn one_vms_block_protection_changes_nothing_for_another() {
    let drive = Drive::new("lto-7");
    let (b, data) = (drive.daemon.boot("node-b"), noise(1, 1000));
    protect_blocks(&drive);
    assert_eq!(b.attentions(0), []);
    assert_eq!(b.send(mode_sense((0x0A, 0xF0))).good().data[16..19], [0, 0, 0]);
    for _ in 0..2 {
        b.send(write_block(&data)).good();
    }
    b.send(rewind()).good();
    // The second block has been read ahead for the other VM.
    b.send(read_sili(2000)).good().returns(&data);
    let protected = drive.send(read_sili(2000)).good().data;
    assert_eq!((protected.len(), &protected[..1000]), (1004, &data[..]));
}

#[test]
fn each_vm_has_its_own_block_length_on_an_lto() {
    let drive = Drive::new("lto-7");
    let b = drive.daemon.boot("node-b");
    drive.send(select_blocks(1, 0, 512)).good();
    assert_eq!((b.attentions(0), block_length(&b)), (vec![], 0));
    b.send(tape_command(0x0A, 1, 1).data_out(&[1; 512])).invalid_field(1);
    b.send(select_blocks(1, 0, 1024)).good();
    assert_eq!((drive.attentions(0), block_length(&drive), block_length(&b)), (vec![], 512, 1024));
}

#[test]
fn the_older_drives_share_the_block_length_and_tell_the_others() {
    for model in ["m2488", "dlt-s4"] {
        let drive = Drive::new(model);
        let b = drive.daemon.boot("node-b");
        drive.send(select_blocks(1, 0, 512)).good();
        assert_eq!((b.attentions(0), block_length(&b)), (vec![MODES_CHANGED], 512));
    }
}

#[test]
fn a_list_with_both_kinds_of_change_shares_only_the_shared_one() {
    let drive = Drive::new("lto-7");
    let b = drive.daemon.boot("node-b");
    drive.send(select_blocks(0, 0, 512)).good();
    assert_eq!(b.attentions(0), [MODES_CHANGED]);
    b.send(raw("1A 00 00 00 0C 00").data_in(12)).good().returns(&bytes("0B 78 00 08  5C 000000 00 000000"));
}

#[test]
fn a_nexus_loss_takes_that_vms_settings_and_a_reset_everyones() {
    let drive = Drive::new("lto-7");
    let b = drive.daemon.boot("node-b");
    drive.send(select_blocks(1, 0, 512)).good();
    b.send(select_blocks(1, 0, 1024)).good();
    for (lines, expected) in [(&["link node-a down", "link node-a up"][..], [0, 1024]), (&["reset"], [0, 0])] {
        lines.iter().for_each(|line| drop(drive.daemon.run(line).succeeds()));
        assert_eq!([&drive.vm, &b].map(|vm| (vm.attentions(0), block_length(vm)).1), expected);
    }
}

#[test]
fn a_write_that_waited_behind_a_shared_change_is_told_and_does_not_run() {
    let drive = Drive::new("dlt-s4");
    let b = drive.daemon.boot("node-b");
    drive.send(select_blocks(1, 0, 1024)).good();
    b.attentions(0);
    drive.daemon.run("fault add drive0 --on 15 --delay 600s").succeeds();
    let select = drive.submit(select_blocks(1, 0, 512));
    drive.daemon.wait_for_commands("drive0", 1);
    let write = b.submit(tape_command(0x0A, 1, 1).data_out(&[1; 1024]));
    drive.daemon.wait_for_commands("drive0", 2);
    drive.daemon.run("fault clear").succeeds();
    drive.wait(select).good();
    b.wait(write).sense(0x06, 0x2A, 0x01);
    assert_eq!(drive.position(), 0);
}
