//! Registering, reserving, releasing, clearing and moving, and what PERSISTENT RESERVE IN shows.

use super::commands::*;
use crate::rig::*;
use crate::support::*;

#[test]
fn read_keys_and_read_reservation_have_the_layout_of_spc() {
    for model in WITH_PERSISTENT {
        let (_daemon, [a]) = rig(model);
        a.send(pr_in(0)).good().returns(&[0; 8]);
        a.send(pr_in(1)).good().returns(&[0; 8]);
        a.take(0x0102_0304_0506_0708, EXCLUSIVE_ACCESS);
        let key = [1, 2, 3, 4, 5, 6, 7, 8];
        let generation_1_and = |length| [0, 0, 0, 1, 0, 0, 0, length];
        let keys = [generation_1_and(8), key].concat();
        a.send(pr_in(0)).good().returns(&keys);
        let scope_0_type_3 = [0, 0, 0, 0, 0, 0x03, 0, 0];
        let reservation = [generation_1_and(16), key, scope_0_type_3].concat();
        a.send(pr_in(1)).good().returns(&reservation);
    }
}

#[test]
fn read_full_status_names_each_registrant_and_the_holder() {
    let (_daemon, [a, _b, _c, _d, far]) = rig(Lto7);
    far.take(KEY_B, EXCLUSIVE_ACCESS);
    let expected: [&[u8]; 7] = [
        &[0, 0, 0, 1, 0, 0, 0, 48],                                    // generation, additional length
        &[0, 0, 0, 0, 0, 0, 0, 0x0B],                                  // key
        &[0, 0, 0, 0, 0x01, 0x03],                                     // R_HOLDER, scope and type
        &[0, 0, 0, 0, 0, 1],                                           // relative target port
        &[0, 0, 0, 24],                                                // length of the TransportID
        &[6, 0, 0, 0, 0x11, 0x22, 0x33, 0x44, 0x55, 0x66, 0x77, 0x88], // SAS, address
        &[0; 12],
    ];
    assert_eq!(a.full_status(), expected.concat());
}

#[test]
fn report_capabilities_lists_the_types_of_the_model() {
    for model in WITH_PERSISTENT {
        let (_daemon, [a]) = rig(model);
        let data = a.send(pr_in(2)).good().data;
        let spc4 = matches!(model, Lto7 | Library | Disk);
        // Length; CRH, PTPL_C and perhaps ATP_C; TMV without PTPL_A.
        assert_eq!([data[1], data[2], data[3] & 0x81], [8, if spc4 { 0x15 } else { 0x11 }, 0x80]);
        assert_eq!(data[4..6], if spc4 { [0xEA, 0x01] } else { [0x6A, 0x00] });
    }
}

#[test]
fn a_short_allocation_cuts_the_data_and_not_its_length_field() {
    let (_daemon, [a, _b, _c, _d]) = cluster(Lto7, WRITE_EXCLUSIVE);
    let read_keys = cdb(&[0x5E, 0, 0, 0, 0, 0, 0, 0, 12, 0]).data_in(64);
    let reply = a.send(read_keys).good().residual(52);
    assert_eq!(reply.number(4..8), 24);
}

#[test]
fn a_newcomer_gives_key_0_and_a_registrant_its_own() {
    let (_daemon, [a]) = rig(Lto7);
    a.send(register(KEY_A, KEY_A)).conflict();
    a.send(register(0, 0)).good();
    assert_eq!(a.keys(), [0; 0]);
    a.send(register(0, KEY_A)).good();
    a.send(register(0, KEY_B)).conflict();
    a.send(register(KEY_A, KEY_B)).good();
    assert_eq!(a.keys(), [KEY_B]);
    a.send(register(KEY_B, 0)).good();
    assert_eq!(a.keys(), [0; 0]);
}

#[test]
fn register_and_ignore_skips_the_key_check_and_a_holder_keeps_its_reservation() {
    let (_daemon, [a]) = rig(Lto7);
    a.send(register_anyway(KEY_A, 0)).good();
    a.send(pr_reserve(KEY_A, EXCLUSIVE_ACCESS)).good();
    a.send(register_anyway(KEY_B, 0)).good();
    assert_eq!(a.reservation(), Some((KEY_B, EXCLUSIVE_ACCESS)));
}

#[test]
fn other_actions_conflict_without_a_registration_or_with_a_wrong_key() {
    let (_daemon, [a, _b, _c, d]) = cluster(Lto7, WRITE_EXCLUSIVE);
    let before = d.full_status();
    for (vm, key) in [(&d, 0), (&d, KEY_A), (&a, KEY_B), (&a, 0)] {
        for action in 1..=5 {
            let request = pr_out_with(action, WRITE_EXCLUSIVE, &pr_list(key, KEY_C, 0));
            vm.send(request).conflict();
        }
        vm.send(register_and_move(key, KEY_C, 5)).conflict();
    }
    assert_eq!(d.full_status(), before);
}

#[test]
fn sharing_a_key_does_not_share_its_reservation() {
    let (_daemon, [a, b]) = rig(Lto7);
    a.take(KEY_A, EXCLUSIVE_ACCESS);
    b.send(register(0, KEY_A)).good();
    assert_eq!(b.keys(), [KEY_A, KEY_A]);
    b.send(pr_release(KEY_A, EXCLUSIVE_ACCESS)).good();
    b.send(rewind()).conflict();
}

#[test]
fn a_holder_that_unregisters_releases_unless_all_registrants_hold() {
    for kind in ALL_TYPES {
        let (_daemon, [a, b, c, d]) = cluster(Lto7, kind);
        a.send(register(KEY_A, 0)).good();
        let announced = matches!(kind, 5 | 6);
        b.was_told(if announced { &[RESERVATIONS_RELEASED] } else { &[] });
        a.was_told(&[]);
        assert_eq!(d.reservation(), (kind >= 7).then_some((0, kind)));

        c.clear_attentions();
        b.send(register(KEY_B, 0)).good();
        c.send(register(KEY_C, 0)).good();
        assert_eq!(d.reservation(), None);
    }
}

#[test]
fn only_a_holder_may_reserve_again_and_only_with_the_same_type() {
    for kind in ALL_TYPES {
        let (_daemon, [a, b, _c, _d]) = cluster(Lto7, kind);
        for again in ALL_TYPES {
            let status = |granted| if granted { 0x00 } else { 0x18 };
            let same = again == kind;
            a.send(pr_reserve(KEY_A, again)).status(status(same));
            let from_a_registrant = b.send(pr_reserve(KEY_B, again));
            from_a_registrant.status(status(same && kind >= 7));
        }
        let key = if kind >= 7 { 0 } else { KEY_A };
        assert_eq!(b.reservation(), Some((key, kind)));
    }
}

#[test]
fn release_keeps_the_keys_and_tells_those_who_shared_the_reservation() {
    for kind in ALL_TYPES {
        let (_daemon, [a, b, _c, d]) = cluster(Lto7, kind);
        a.send(pr_release(KEY_A, kind)).good();
        b.was_told(if kind >= 5 { &[RESERVATIONS_RELEASED] } else { &[] });
        a.was_told(&[]);
        assert_eq!(d.reservation(), None);
        assert_eq!(d.keys(), [KEY_B, KEY_C, KEY_A]);
    }
}

#[test]
fn release_by_another_registrant_is_idle_unless_all_registrants_hold() {
    for kind in ALL_TYPES {
        let (_daemon, [_a, b, _c, d]) = cluster(Lto7, kind);
        b.send(pr_release(KEY_B, kind)).good();
        assert_eq!(d.reservation(), (kind < 7).then_some((KEY_A, kind)));
    }
}

#[test]
fn release_by_the_holder_must_match_scope_and_type() {
    let (_daemon, [a, _b, _c, _d]) = cluster(Lto7, WRITE_EXCLUSIVE);
    for wrong in [EXCLUSIVE_ACCESS, 0x10 | WRITE_EXCLUSIVE] {
        a.send(pr_release(KEY_A, wrong)).sense(0x05, 0x26, 0x04);
    }
    assert_eq!(a.reservation(), Some((KEY_A, WRITE_EXCLUSIVE)));
}

#[test]
fn clear_drops_everything_and_tells_the_other_registrants() {
    let (_daemon, [a, b, c, d]) = cluster(Lto7, EXCLUSIVE_ACCESS);
    b.send(clear(KEY_B)).good();
    a.was_told(&[RESERVATIONS_PREEMPTED]);
    c.was_told(&[RESERVATIONS_PREEMPTED]);
    b.was_told(&[]);
    assert_eq!((d.keys(), d.reservation()), (vec![], None));
}

#[test]
fn the_generation_counts_every_successful_action_but_reserve_and_release() {
    let (daemon, [a, b]) = rig(Lto7);
    for (request, generation) in [
        (register(0, KEY_A), 1),
        (register(0, KEY_A), 1),
        (register_anyway(KEY_A, 0), 2),
        (pr_reserve(KEY_A, 1), 2),
        (pr_release(KEY_A, 1), 2),
        (pr_reserve(KEY_A, 1), 2),
        (register_and_move(KEY_A, KEY_C, 5), 3),
        (preempt(KEY_A, KEY_C, 1), 4),
        (preempt(KEY_A, KEY_C, 1), 4),
        (preempt_and_abort(KEY_A, KEY_A, 3), 5),
        (clear(KEY_A), 6),
    ] {
        a.send(request);
        assert_eq!(b.generation(), generation);
    }
    daemon.run("power-cycle").succeeds();
    b.clear_attentions();
    assert_eq!(b.generation(), 0);
}

#[test]
fn register_and_move_hands_the_reservation_to_the_vm_that_read_full_status_names() {
    for model in [DltS4, Lto7, Library, Disk] {
        for (unregister, keys) in [(0x00, &[KEY_B, KEY_A][..]), (0x02, &[KEY_B])] {
            let (_daemon, [a, b]) = rig(model);
            b.send(register(0, KEY_C)).good();
            let mut list = move_list(KEY_A, KEY_B, unregister, 0);
            list[24..].copy_from_slice(&b.full_status()[32..]);
            b.send(register(KEY_C, 0)).good();

            a.take(KEY_A, EXCLUSIVE_ACCESS);
            a.send(pr_out_with(7, 0, &list)).good();
            assert_eq!(a.keys(), keys);
            assert_eq!(a.reservation(), Some((KEY_B, EXCLUSIVE_ACCESS)));
            b.send(pr_release(KEY_B, EXCLUSIVE_ACCESS)).good();
            assert_eq!(a.reservation(), None);
        }
    }
}

#[test]
fn only_the_sole_holder_may_move_a_reservation() {
    for kind in ALL_TYPES {
        let (_daemon, [a, b, _c, _d]) = cluster(Lto7, kind);
        b.send(register_and_move(KEY_B, KEY_C, 5)).conflict();
        let moved = a.send(register_and_move(KEY_A, KEY_C, 5));
        moved.status(if kind >= 7 { 0x18 } else { 0x00 });
    }
}

#[test]
fn a_move_needs_a_reservation_a_key_and_another_vm() {
    let (_daemon, [a]) = rig(Lto7);
    a.send(register(0, KEY_A)).good();
    let without_reservation = a.send(register_and_move(KEY_A, KEY_B, 6));
    without_reservation.sense(0x05, 0x24, 0x00);
    a.send(pr_reserve(KEY_A, WRITE_EXCLUSIVE)).good();
    let before = a.full_status();
    for (key, id) in [(0, 6), (KEY_B, 7), (KEY_B, 99)] {
        let reply = a.send(register_and_move(KEY_A, key, id));
        reply.sense(0x05, 0x26, 0x00);
    }
    assert_eq!(a.full_status(), before);
}

#[test]
fn a_vm_that_returns_finds_its_key_and_its_reservation() {
    let (daemon, [a, b]) = rig(Lto7);
    a.take(KEY_A, EXCLUSIVE_ACCESS);
    a.kill();
    daemon.wait_until_absent("a");
    b.was_told(&[BUS_RESET]);
    b.send(rewind()).conflict();
    let a = daemon.boot("a");
    a.send(write_block(&[1; 512])).good();
    a.send(pr_release(KEY_A, EXCLUSIVE_ACCESS)).good();
    b.send(rewind()).good();
}

#[test]
fn a_stranger_that_registers_no_key_leaves_aptpl_alone() {
    let (_daemon, [a, b]) = rig(Lto7);
    a.send(register_anyway(KEY_A, APTPL)).good();
    b.send(raw("5F 00 00 0000 00000018").data_out(&[0; 24])).good();
    assert_eq!(a.send(pr_in(2)).good().data[3] & 0x01, 1, "PTPL_A");
}
