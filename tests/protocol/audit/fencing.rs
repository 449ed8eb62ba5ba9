//! The rules on a disk, and the sound runs that resemble what they forbid.

use super::*;

const SINGLE: &str = "--single-writer unit";

#[test]
fn a_clean_fence_and_a_return_after_a_reboot_are_safe() {
    let (daemon, [a, b], recorder) = recorded(Disk);
    join(&a, &b);
    a.send(write()).good();
    let in_flight = daemon.hold(&a, write());
    daemon.run("link a down").succeeds();
    a.wait(in_flight).response(response::RESET);
    fence_a(&b);
    b.send(write()).good();
    daemon.run("link a up").succeeds();
    a.clear_attentions();
    a.send(write()).conflict();
    a.reboot();
    [&a, &b].into_iter().for_each(Vm::clear_attentions);
    a.send(register(0, KEY_A)).good();
    b.send(register(KEY_B, 0)).good();
    a.clear_attentions();
    a.send(pr_reserve(KEY_A, 5)).good();
    a.send(write()).good();
    let verdict = daemon.judge(recorder, SINGLE, &[]);
    let fence = &verdict["fences"][0];
    has(fence, json!({"by": "b", "victim": "a", "device": "unit", "aborted": true}));
    let [since_write, since_loss] = ["after_last_write", "after_loss"].map(|span| fence[span].as_f64().unwrap());
    assert!(since_write > since_loss && since_loss > 0.0, "{fence}");
    daemon.audit("").succeeds().prints("b fenced a on unit").prints("after its loss").prints("safe: no finding");
}

#[test]
fn a_victim_that_registers_again_without_a_reboot_has_unfenced_itself() {
    let nothing = |_: &Daemon, _: &Vm| {};
    let sleep = |_: &Daemon, a: &Vm| {
        a.suspend();
        a.load_driver();
    };
    let replug = |daemon: &Daemon, _: &Vm| {
        ["link a down", "link a up"].iter().for_each(|line| drop(daemon.run(line).succeeds()))
    };
    for meanwhile in [nothing, sleep, replug] {
        let (daemon, [a, b], recorder) = recorded(Disk);
        join(&a, &b);
        fence_a(&b);
        meanwhile(&daemon, &a);
        a.clear_attentions();
        a.send(register_anyway(KEY_A, 0)).good();
        (0..3).for_each(|_| drop(a.send(write()).good()));
        let verdict = daemon.judge(recorder, "", &["self-unfence"]);
        has(&verdict["findings"][0], json!({"device": "unit", "initiators": ["a", "b"], "times": 3}));
        let proof = proof(&verdict);
        assert!(
            proof[0].contains("fenced a") && proof[1].contains("REGISTER") && proof[2].contains("WRITE(10)"),
            "{proof:?}"
        );
    }
}

#[test]
fn a_fence_from_before_the_recording_counts() {
    let (daemon, [a, b]) = rig(Disk);
    join(&a, &b);
    fence_a(&b);
    let recorder = daemon.record();
    a.clear_attentions();
    a.send(register(0, KEY_A)).good();
    a.send(write()).good();
    daemon.judge(recorder, "", &["self-unfence"]);
}

#[test]
fn a_write_in_flight_is_late_unless_the_preemption_aborts_it() {
    for (fence, rules) in [(preempt as fn(_, _, _) -> _, &["late-write"][..]), (preempt_and_abort, &[])] {
        let (daemon, [a, b], recorder) = recorded(Disk);
        join(&a, &b);
        let in_flight = daemon.hold(&a, write());
        b.send(fence(KEY_B, KEY_A, 5)).good();
        daemon.let_go();
        assert_eq!(a.wait(in_flight).is_good(), !rules.is_empty());
        let verdict = daemon.judge(recorder, "", rules);
        assert!(rules.is_empty() || advice(&verdict).contains("PREEMPT AND ABORT"));
    }
}

#[test]
fn a_fence_without_a_reservation_lets_writes_through() {
    let (daemon, [a, b], recorder) = recorded(Disk);
    a.send(register(0, KEY_A)).good();
    b.send(register(0, KEY_B)).good();
    fence_a(&b);
    a.clear_attentions();
    a.send(write()).good();
    assert!(advice(&daemon.judge(recorder, "", &["late-write"])).contains("No reservation"));
}

#[test]
fn failover_and_failback_with_a_shared_key_are_safe() {
    let (daemon, [a, b], recorder) = recorded(Disk);
    a.take(KEY_A, EXCLUSIVE_ACCESS);
    a.send(write()).good();
    for node in [&b, &a, &b] {
        node.clear_attentions();
        node.send(register(0, KEY_A)).good();
        node.send(preempt_and_abort(KEY_A, KEY_A, EXCLUSIVE_ACCESS)).good();
        node.send(write()).good();
    }
    assert_eq!(daemon.judge(recorder, SINGLE, &[])["fences"].as_array().unwrap().len(), 3);
}

#[test]
fn keys_that_outlast_their_reservation_fence_nobody() {
    for (reserves_again, rules) in [(false, &["keys-without-reservation"][..]), (true, &[])] {
        let (daemon, [a, b], recorder) = recorded(Disk);
        join(&a, &b);
        a.send(register(KEY_A, 0)).good();
        b.clear_attentions();
        if reserves_again {
            b.send(pr_reserve(KEY_B, 5)).good();
        }
        b.send(read_disk(0, 1)).good();
        b.send(write()).good();
        daemon.judge(recorder, "", rules);
    }
}

#[test]
fn a_holder_must_make_again_what_a_reset_took() {
    let classic = |vm: &Vm| drop(vm.send(reserve6()).good());
    let persistent = |vm: &Vm| vm.take(KEY_A, 1);
    for (reserve, reset) in
        [(classic as fn(&Vm), "reset"), (classic, "reset --device unit"), (persistent, "power-cycle")]
    {
        for (reserves_again, rules) in [(false, &["lost-reservation"][..]), (true, &[])] {
            let (daemon, [a]) = rig(Disk);
            reserve(&a);
            let recorder = daemon.record();
            daemon.run(reset).succeeds();
            a.clear_attentions();
            if reserves_again {
                reserve(&a);
            }
            a.send(write()).good();
            daemon.judge(recorder, "", rules);
        }
    }
}

#[test]
fn a_neighbours_reboot_takes_a_reservation_and_ones_own_ends_the_belief_in_it() {
    for (rebooting, rules) in [(1, &["lost-reservation"][..]), (0, &[])] {
        let (daemon, vms, recorder) = recorded(Disk);
        vms[0].send(reserve6()).good();
        vms[rebooting].reboot();
        vms[0].clear_attentions();
        vms[0].send(write()).good();
        let verdict = daemon.judge(recorder, "", rules);
        assert!(
            rules.is_empty()
                || proof(&verdict)[0].contains("b: VM stopped its driver: hard reset; cleared RESERVE by a")
        );
    }
}

#[test]
fn a_power_cycle_lets_a_victim_write_unless_aptpl_is_set() {
    for (aptpl, rules) in [(0, &["late-write"][..]), (APTPL, &[])] {
        let (daemon, [a, b], recorder) = recorded(Disk);
        join(&a, &b);
        b.send(register_anyway(KEY_B, aptpl)).good();
        fence_a(&b);
        daemon.run("power-cycle").succeeds();
        a.clear_attentions();
        assert_eq!(a.send(write()).is_good(), aptpl == 0);
        let verdict = daemon.judge(recorder, "", rules);
        assert!(rules.is_empty() || advice(&verdict).contains("APTPL"));
    }
}

#[test]
fn two_writers_are_a_split_brain_only_on_a_single_writer_device() {
    let (daemon, [a, b], recorder) = recorded(Disk);
    join(&a, &b);
    [&a, &b].iter().for_each(|vm| drop(vm.send(write()).good()));
    let verdict = daemon.judge(recorder, SINGLE, &["split-brain"]);
    has(&verdict["findings"][0], json!({"initiators": ["b", "a"]}));
    daemon.audit("--single-writer remote").succeeds();
    daemon.audit("--single-writer unti").fails_with("no device `unti`");
}

#[test]
fn a_release_and_a_power_off_are_handovers() {
    let (daemon, [a, b], recorder) = recorded(Disk);
    for vm in [&a, &b] {
        [reserve6(), write(), release6()].into_iter().for_each(|request| drop(vm.send(request).good()));
    }
    a.send(write()).good();
    a.kill();
    daemon.wait_until_absent("a");
    b.clear_attentions();
    b.send(write()).good();
    daemon.judge(recorder, SINGLE, &[]);
}
