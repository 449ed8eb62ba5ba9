//! Spacing, telling and seeking.

use super::*;

#[test]
fn spacing_over_blocks_stops_on_the_far_side_of_a_filemark() {
    for_each_model(|drive| {
        drive.record("bbb|bb");
        drive.send(space_blocks(1)).good();
        let forwards = drive.send(space_blocks(9)).sense(0x00, 0x00, 0x01);
        forwards.flags(FILEMARK).information(7);
        assert_eq!(drive.position(), 4);
        drive.send(space_blocks(2)).good();
        let backwards = drive.send(space_blocks(-5)).sense(0x00, 0x00, 0x01);
        backwards.flags(FILEMARK).information(3);
        assert_eq!(drive.position(), 3);
    });
}

#[test]
fn spacing_over_filemarks_ends_just_past_the_last_in_that_direction() {
    for_each_model(|drive| {
        drive.record("b|bb||b");
        for (count, place) in [(2, 5), (0, 5), (1, 6), (-1, 5), (-2, 1), (1, 2)] {
            drive.send(space_filemarks(count)).good();
            assert_eq!(drive.position(), place, "after spacing {count}");
        }
    });
}

#[test]
fn spacing_into_the_beginning_reports_what_was_left() {
    for_each_model(|drive| {
        drive.record("bb|b");
        for (from, command, left) in [(2, space_blocks(-6), 4), (4, space_filemarks(-3), 2)] {
            drive.send(locate(from)).good();
            let reply = drive.send(command).sense(0x00, 0x00, 0x04);
            reply.flags(EOM).information(left);
            assert_eq!(drive.position(), 0);
        }
    });
}

#[test]
fn spacing_into_the_end_of_data_reports_what_was_left() {
    for_each_model(|drive| {
        drive.record("b|b|bb");
        // Linux finds the end this way, and takes its file number from the residue.
        let reply = drive.send(space_filemarks(0x7F_FFFF));
        reply.sense(0x08, 0x00, 0x05).information(0x7F_FFFD);
        assert_eq!(drive.position(), 6);
        drive.send(locate(4)).good();
        let reply = drive.send(space_blocks(5));
        reply.sense(0x08, 0x00, 0x05).information(3);
    });
}

#[test]
fn a_tape_is_continued_at_its_end_of_data() {
    for_each_model(|drive| {
        for part in ["b|", "bb", "|"] {
            drive.send(space_to_end()).good();
            drive.record(part);
        }
        assert_eq!(drive.layout(), "b|bb|");
    });
}

#[test]
fn a_place_that_was_told_can_be_sought() {
    for_each_model(|drive| {
        drive.append("bb|b");
        // `mt tell` and `mt seek` use the vendor-specific forms.
        let told = drive.send(raw("34 01").data_in(20)).good().number(4..8);
        drive.record("bb");
        drive.send(raw(&format!("2B 04 00 {told:08X}"))).good();
        drive.send(read_sili(512)).good().returns(&block(4));
    });
}

#[test]
fn seeking_past_the_data_stops_at_its_end() {
    for_each_model(|drive| {
        drive.record("bb|");
        drive.send(locate(3)).good();
        drive.send(rewind()).good();
        drive.send(locate(4)).sense(0x08, 0x00, 0x05);
        assert_eq!(drive.position(), 3);
    });
}

#[test]
fn only_the_beginning_has_the_bop_flag() {
    for_each_model(|drive| {
        drive.record("b");
        drive.send(read_position()).good().returns(&bytes(
            // flags, partition, reserved, first, last, reserved, objects and bytes in the buffer
            "80 00 0000 00000000 00000000 00 000000 00000000",
        ));
        drive.send(space_blocks(1)).good();
        let after_a_block = bytes("00 00 0000 00000001 00000001 00 000000 00000000");
        drive.send(read_position()).good().returns(&after_a_block);
    });
}

#[test]
fn immediate_commands_do_the_same_work() {
    for_each_model(|drive| {
        drive.append("b");
        for (command, place) in [("10 01 000002", 3), ("2B 01 00 00000002", 2), ("01 01", 0)] {
            drive.send(raw(command)).good();
            assert_eq!(drive.position(), place, "after {command}");
        }
        assert_eq!(drive.layout(), "b||");
    });
}

#[test]
fn both_vms_share_one_position() {
    for_each_model(|drive| {
        drive.record("bb");
        let other = drive.daemon.boot("node-b");
        other.send(read_sili(512)).good().returns(&block(0));
        drive.send(read_sili(512)).good().returns(&block(1));
    });
}

#[test]
fn the_dlt_spaces_to_sequential_filemarks() {
    let (drive, to_run) = (Drive::new("dlt-s4"), |count: i32| tape_command(0x11, 2, count as usize));
    drive.record("b|b||b|||b");
    for (count, object) in [(2, 5), (3, 9), (-2, 7), (-2, 3)] {
        drive.send(to_run(count)).good();
        assert_eq!(drive.position(), object);
    }
    drive.send(to_run(-2)).sense(0x00, 0x00, 0x04);
    drive.send(to_run(4)).sense(0x08, 0x00, 0x05);
    assert_eq!(drive.position(), 10);
    Drive::new("lto-7").send(to_run(2)).invalid_field(1);
}
