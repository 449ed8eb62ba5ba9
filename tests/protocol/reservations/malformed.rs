//! Malformed reservation commands get the standard's sense and change nothing.

use super::commands::*;
use super::extents::{BOTH, NEITHER, rights};
use crate::rig::*;
use crate::support::*;

const LIST_LENGTH_ERROR: u8 = 0x1A;
const INVALID_FIELD_IN_CDB: u8 = 0x24;
const INVALID_FIELD_IN_LIST: u8 = 0x26;

/// Sends each from the holder of a persistent reservation.
#[track_caller]
fn refused(model: Model, asc: u8, requests: impl IntoIterator<Item = Request>) {
    let (_daemon, [a, b, _c, _d]) = cluster(model, WRITE_EXCLUSIVE);
    let before = b.full_status();
    for request in requests {
        println!("{request:02X?}");
        a.send(request).sense(0x05, asc, 0x00);
        assert_eq!(b.full_status(), before);
    }
}

#[test]
fn a_persistent_list_must_be_24_bytes_long() {
    let mut list = pr_list(KEY_A, KEY_B, 0);
    list.resize(4096, 0);
    let of_every_length = |action| [0, 8, 23, 25, 4096].map(|len| pr_out_with(action, 1, &list[..len]));
    for model in WITH_PERSISTENT {
        refused(model, LIST_LENGTH_ERROR, (0..=6).flat_map(of_every_length));
    }
}

#[test]
fn spec_i_pt_is_not_supported_nor_all_tg_pt_on_the_older_models() {
    let requests = [0x08, 0x04].map(|flag| register_anyway(KEY_C, flag));
    refused(DltS4, INVALID_FIELD_IN_LIST, requests);
    refused(Lto7, INVALID_FIELD_IN_LIST, [register_anyway(KEY_C, 0x08)]);
}

#[test]
fn scopes_and_types_that_do_not_exist_are_refused() {
    let with_type = |kind| [pr_reserve(KEY_A, kind), preempt(KEY_A, KEY_A, kind)];
    let requests = [0, 2, 4, 9, 0x0F, 0x11, 0x21].map(with_type).concat();
    refused(Lto7, INVALID_FIELD_IN_CDB, requests);
    for model in [DltS4, SuperLoader, Atlas] {
        refused(model, INVALID_FIELD_IN_CDB, [7, 8].map(with_type).concat());
    }
}

#[test]
fn service_actions_that_do_not_exist_are_refused() {
    let out = |action| pr_out_with(action, 1, &pr_list(KEY_A, KEY_B, 0));
    let requests = [out(8), out(0x1F), pr_in(4), pr_in(0x1F)];
    refused(Lto7, INVALID_FIELD_IN_CDB, requests);
    for model in [SuperLoader, Atlas] {
        let request = register_and_move(KEY_A, KEY_B, 6);
        refused(model, INVALID_FIELD_IN_CDB, [request]);
    }
}

#[test]
fn a_move_needs_a_whole_transport_id_of_this_bus() {
    let list = move_list(KEY_A, KEY_B, 0, 6);
    let too_short = [0, 23].map(|len| pr_out_with(7, 0, &list[..len]));
    refused(Lto7, LIST_LENGTH_ERROR, too_short);

    let (target_port, id_length, protocol) = (19, 23, 24);
    let damaged = [(target_port, 2), (id_length, 0), (protocol, 5)].map(|(at, value)| {
        let mut list = list.clone();
        list[at] = value;
        pr_out_with(7, 0, &list)
    });
    refused(Lto7, INVALID_FIELD_IN_LIST, damaged);
}

#[test]
fn a_long_id_must_be_whole() {
    for model in WITH_PERSISTENT {
        let (_daemon, [a, b]) = rig(model);
        a.send(Form::Ten.reserve(Some(6))).good();
        for opcode in [0x56, 0x57] {
            for len in [0, 7] {
                let reply = a.send(with_list(opcode, [0x12, 0, 6], &vec![0; len]));
                assert_eq!(reply.sense_code().map(|sense| sense.0), Some(0x05));
            }
        }
        b.is_admitted();
        a.is_shut_out();
    }
}

#[test]
fn a_bad_extent_list_leaves_the_old_extents_in_place() {
    let (_daemon, [a, b]) = rig(Atlas);
    a.send(reserve_extents(1, &[(EXCLUSIVE, 5, 1)])).good();
    let after_a_good_one = |extent| extent_list(&[(EXCLUSIVE, 0, 1), extent]);
    let out_of_range = 0x21;
    for (list, asc) in [
        (vec![EXCLUSIVE; 12], LIST_LENGTH_ERROR),
        (after_a_good_one((0x83, 9, 1)), INVALID_FIELD_IN_LIST),
        (after_a_good_one((3, DISK_BLOCKS, 0)), out_of_range),
        (after_a_good_one((3, DISK_BLOCKS - 1, 2)), out_of_range),
        (after_a_good_one((3, u32::MAX, 0xFF_FFFF)), out_of_range),
    ] {
        let reply = a.send(with_list(0x56, [0x01, 1, 0], &list));
        reply.sense(0x05, asc, 0x00);
        assert_eq!([0, 5].map(|block| rights(&b, block)), [BOTH, NEITHER]);
    }
}
