//! What a cluster's tester sees of a fence as it happens: `status`, the log and `wait fenced`.

use std::process::Stdio;

use serde_json::json;

use crate::audit::{fence_a, join, write};
use crate::reservations::commands::*;
use crate::rig::*;
use crate::status::has;
use crate::support::*;

#[track_caller]
fn shows(daemon: &Daemon, in_status: &str, in_log: &str) {
    daemon.run("status").succeeds().prints(in_status);
    assert!(daemon.log().contains(in_log), "no {in_log:?} in the log");
}

#[test]
fn a_victim_is_named_through_its_counter_fence_a_power_cycle_and_its_return() {
    let (daemon, [a, b]) = rig(Disk);
    join(&a, &b);
    fence_a(&b);
    shows(&daemon, "a by b", "b -> unit: PERSISTENT RESERVE OUT, PREEMPT AND ABORT; fenced a; now");
    a.clear_attentions();
    a.send(preempt_and_abort(KEY_A, KEY_B, 5)).conflict();
    shows(&daemon, "counter-fences refused: 1", "refused a counter-fence against key 0xb of b: b has fenced a");
    has(&daemon.device_status("unit")["fenced"][0], json!({"vm": "a", "by": "b", "can_write": false}));
    daemon.run("power-cycle").succeeds();
    shows(&daemon, "can write again because a power cycle dropped the keys", "a, fenced by b, can write to unit again");
    a.clear_attentions();
    a.send(register(0, KEY_A)).good();
    assert!(daemon.log().contains("a is back with no reboot since b fenced it"));
    has(&daemon.device_status("unit"), json!({"fenced": []}));
}

#[test]
fn whoever_prevents_removal_is_named_until_that_ends() {
    for model in [Lto7, Library] {
        let (daemon, [a, b]) = rig(model);
        [&a, &b].iter().for_each(|vm| drop(vm.send(prevent_removal(true)).good()));
        shows(&daemon, "prevented by a, b", "b -> unit: prevents medium removal");
        b.send(prevent_removal(false)).good();
        has(&daemon.device_status("unit"), json!({"prevented_by": ["a"]}));
        join(&a, &b);
        fence_a(&b);
        has(&daemon.device_status("unit"), json!({"prevented_by": []}));
        assert!(daemon.log().contains("a -> unit: no longer prevents medium removal"));
    }
}

#[test]
fn faults_and_injected_alerts_show_until_they_are_cleared() {
    let (daemon, []) = rig(Lto7);
    daemon.run("fault add unit --on 0A --busy").succeeds();
    daemon.run("fault add unit --alert 20").succeeds();
    shows(&daemon, "--on 0A --busy", "unit: fault added: --on 0A --busy");
    shows(&daemon, "--alert 20", "unit: fault added: --alert 20");
    assert_eq!(daemon.run("fault list").stdout, "unit --on 0A --busy\nunit --alert 20\n");
    daemon.let_go();
    has(&daemon.device_status("unit"), json!({"faults": [], "injected_alerts": []}));
}

#[test]
fn a_fault_takes_the_names_of_the_trace() {
    let (daemon, [a]) = rig(Disk);
    let commands = [
        write(),
        raw("0A 000000 01").data_out(&[1; 512]),
        register(0, 0),
        preempt(1, 2, 5),
        preempt_and_abort(1, 2, 5),
    ];
    for (name, struck) in [
        ("WRITE(10)", "x...."),
        ("write", "xx..."),
        ("PERSISTENT RESERVE OUT, PREEMPT AND ABORT", "....x"),
        ("preempt", "...x."),
        ("persistent-reserve-out", "..xxx"),
        ("5F", "..xxx"),
    ] {
        Outcome::of(daemon.command("fault add unit --busy --on").arg(name)).succeeds();
        let mark = |request: &Request| if a.send(request.clone()).has_status(0x08) { 'x' } else { '.' };
        assert_eq!(commands.iter().map(mark).collect::<String>(), struck, "{name}");
        daemon.let_go();
    }
    daemon.run("fault add unit --busy --on WRTE(10)").fails_with("did you mean `WRITE(10)`");
    daemon.run("fault add unit --busy --on REWIND").fails_with("REWIND");
}

#[test]
fn wait_fenced_ends_when_no_write_can_reach_the_medium() {
    let (daemon, [a, b]) = rig(Disk);
    let is_not_fenced = |vm: &str| {
        drop(daemon.run(&format!("wait fenced {vm} --device unit --timeout 20ms")).fails_with("can still write"))
    };
    is_not_fenced("a");
    join(&a, &b);
    let mut waiting = daemon.command("wait fenced a --device unit").stdout(Stdio::null()).spawn().unwrap();
    let in_flight = daemon.hold(&a, write());
    b.send(preempt(KEY_B, KEY_A, 5)).good();
    ["a", "b"].into_iter().for_each(is_not_fenced);
    assert_eq!(waiting.try_wait().unwrap(), None);
    daemon.let_go();
    a.wait(in_flight).good();
    assert!(waiting.wait().unwrap().success());
    daemon.run("wait fenced a --device unit --timeout 0s").succeeds();
    daemon.run("wait fenced nobody --device unit").fails_with("nobody");
}
