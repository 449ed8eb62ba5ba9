//! Peers that are slow, many or malformed.

use std::io::Write;

use super::*;

#[test]
fn a_flood_of_idle_connections_keeps_nobody_out_and_does_not_stay() {
    let portal = Portal::new();
    let mut idle: Vec<Initiator> = (0..300).map(|_| Initiator::connect(portal.ports[0])).collect();
    idle[150..].iter_mut().for_each(|peer| _ = peer.socket.write(&[0x43]));
    portal.log_in("a").send(rewind()).good();
    idle[..170].iter_mut().for_each(Initiator::wait_for_hangup);
    wait_until("each is logged", || portal.log().matches("too many are logging in").count() >= 170);

    let portal = Portal::with("timeout = '1s'");
    Initiator::connect(portal.ports[0]).wait_for_hangup();
    let mut long = Initiator::connect(portal.ports[0]);
    long.socket.write_all(&Pdu::new(0x43, 0x87).with(4, 8196).header).unwrap();
    assert!(long.get().is_none());
}

#[test]
fn a_host_that_does_not_read_holds_up_nobody_and_takes_bounded_memory() {
    let portal = Portal::new();
    let mut sessions = [(); 3].map(|()| portal.log_in("a"));
    for session in &mut sessions {
        (0..32).for_each(|_| _ = session.submit(raw("28 00 00000000 00 8000").data_in(16 << 20).lun(1)));
    }
    let (vm, mut b) = (portal.boot("vm"), portal.log_in("b"));
    for _ in 0..200 {
        vm.send(raw("28 00 00000000 00 0001").data_in(512).lun(1)).good();
        b.send(raw("28 00 00000000 00 0001").data_in(512).lun(1)).good();
    }
    let peak =
        crate::cli::shell(&portal, &format!("awk '/VmHWM/ {{ print $2 }}' /proc/{}/status", portal.pid())).stdout;
    assert!(peak.trim().parse::<u64>().unwrap() < 200 << 10, "{peak} KiB");
}

#[test]
fn random_pdus_end_their_own_session_at_worst() {
    let portal = Portal::new();
    let mut b = portal.log_in("b");
    for seed in 0..crate::rig::setting("RANDOM_SEEDS", 4) * 50 {
        let (mut rng, mut a) =
            (fastrand::Rng::with_seed(seed), Initiator::connect(portal.ports[0]).logged_in("a", "InitialR2T=No"));
        for _ in 0..20 {
            let mut pdu = a
                .numbered(Pdu::new([0, 1, 1, 1, 0x41, 4, 5, 0x10][rng.usize(..8)], rng.u8(..)))
                .data(&noise(seed, rng.usize(..3) * 6));
            pdu = pdu
                .with(8, 1 << 16)
                .with(20, [0, 12, 600, 1 << 20, NO_TAG][rng.usize(..5)])
                .with(32, rng.u32(..0x16) << 24)
                .with(36, rng.u32(..3) << 24);
            pdu.header[rng.usize(16..48)] ^= rng.u8(..2);
            _ = a.socket.write_all(&pdu.encode(false));
        }
        b.send(test_unit_ready()).good();
    }
    portal.wait_until_absent("a");
}
