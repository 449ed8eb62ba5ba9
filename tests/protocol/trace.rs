//! `trace` and the log: the story of the bus.

use std::io::{BufRead, BufReader};
use std::process::{Child, Stdio};
use std::sync::mpsc::{Receiver, sync_channel};
use std::thread;

use serde_json::{Value, json};

use crate::reservations::commands::*;
use crate::rig::*;
use crate::status::has;
use crate::support::*;

/// A running `trace`, whose output backs up unless the test takes it.
struct Trace {
    process: Child,
    lines: Receiver<String>,
}

impl Trace {
    fn start(daemon: &Daemon, options: &str) -> Self {
        let mut command = daemon.command(&format!("trace {options}"));
        command.stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut process = command.spawn().unwrap();
        let mut subscribed = String::new();
        let mut stderr = BufReader::new(process.stderr.as_mut().unwrap());
        stderr.read_line(&mut subscribed).unwrap();
        let mut output = BufReader::new(process.stdout.take().unwrap()).lines();
        let (sender, lines) = sync_channel(0);
        thread::spawn(move || output.try_for_each(|line| sender.send(line.ok()?).ok()));
        Self { process, lines }
    }

    #[track_caller]
    fn line(&self) -> String {
        self.lines.recv_timeout(HANG).expect("the trace is silent")
    }

    #[track_caller]
    fn event(&self) -> Value {
        serde_json::from_str(&self.line()).unwrap()
    }

    /// Everything up to and including the next line that holds `text`.
    #[track_caller]
    fn until(&self, text: &str) -> String {
        let mut story = String::new();
        while !story.contains(text) {
            story += &(self.line() + "\n");
        }
        story
    }
}

impl Drop for Trace {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

#[track_caller]
fn mentions(text: &str, words: &[&str]) {
    for word in words {
        let found = text.to_lowercase().contains(&word.to_lowercase());
        assert!(found, "no {word:?} in {text:?}");
    }
}

#[test]
fn a_command_is_told_by_name_with_its_sense_in_words() {
    let (daemon, [_a, _b, _c, _d, far]) = rig(DltS4);
    let (text, json) = (Trace::start(&daemon, ""), Trace::start(&daemon, "--json"));
    far.send(read_block(512));
    let words = ["far", "unit", "READ", "CHECK CONDITION", "end of data"];
    mentions(&text.line(), &words);
    let event = json.event();
    has(&event, json!({"kind": "command", "vm": "far"}));
    has(&event, json!({"device": "unit", "opcode": 8}));
    for field in ["time", "text", "name", "status", "sense"] {
        assert!(!event[field].is_null(), "no {field} in {event}");
    }
}

#[test]
fn a_conflict_is_told_with_the_reservation_that_caused_it() {
    let (daemon, [a, _b, _c, _d, far]) = rig(DltS4);
    let trace = Trace::start(&daemon, "--vm a");
    far.send(reserve6()).good();
    a.send(rewind()).conflict();
    mentions(&trace.line(), &["REWIND", "conflict", "far"]);

    far.send(release6()).good();
    far.take(KEY_B, EXCLUSIVE_ACCESS);
    a.send(rewind()).conflict();
    mentions(&trace.line(), &["conflict", "far", "exclusive access"]);
}

#[test]
fn a_lifecycle_event_is_told_with_what_it_cleared() {
    let (daemon, [a, _b, _c, _d, far]) = rig(DltS4);
    far.send(reserve6()).good();
    let trace = Trace::start(&daemon, "");
    a.unload_driver();
    far.send(inquiry()).good();
    mentions(&trace.until("INQUIRY"), &["hard reset", "unit", "reserv"]);
}

#[test]
fn a_fence_is_told_with_the_new_holder_and_the_command_that_it_aborted() {
    let (daemon, [a, b, _c, _d]) = cluster(Lto7, WRITE_EXCLUSIVE);
    let _write = daemon.hold(&a, write_block(&[1; 512]));
    let trace = Trace::start(&daemon, "");
    b.send(preempt_and_abort(KEY_B, KEY_A, EXCLUSIVE_ACCESS)).good();
    mentions(&trace.line(), &["b -> unit", "PREEMPT AND ABORT", "type 3 (exclusive access) held by b"]);
    mentions(&trace.line(), &["a -> unit", "WRITE", "TASK ABORTED"]);
}

#[test]
fn an_abort_is_told_with_its_sender() {
    let (daemon, [a, b]) = rig(DltS4);
    let _rewind = daemon.hold(&a, rewind());
    let trace = Trace::start(&daemon, "");
    b.manage(tmf::CLEAR_TASK_SET, 0, 0);
    mentions(&trace.line(), &["b -> unit", "clear task set"]);
    mentions(&trace.line(), &["a -> unit", "REWIND", "TASK ABORTED"]);
}

#[test]
fn busy_is_told_with_the_reservation_or_the_fault_behind_it() {
    let (daemon, [a, b]) = rig(M2488);
    let trace = Trace::start(&daemon, "--vm b");
    daemon.run("fault add unit --on 00 --busy --times 1").succeeds();
    b.send(test_unit_ready()).busy();
    mentions(&trace.line(), &["BUSY", "injected fault"]);
    a.send(reserve6()).good();
    let _rewind = daemon.hold(&a, rewind());
    b.send(test_unit_ready()).busy();
    mentions(&trace.line(), &["BUSY", "RESERVE by a"]);
}

#[test]
fn a_power_cycle_is_told_with_the_keys_that_it_cleared() {
    let (daemon, [a]) = rig(DltS4);
    a.take(KEY_B, WRITE_EXCLUSIVE);
    let trace = Trace::start(&daemon, "--kind lifecycle");
    daemon.run("power-cycle").succeeds();
    mentions(&trace.line(), &["power cycle by the operator", "held by a on unit", "keys a=0xb on unit"]);
}

#[test]
fn filters_select_by_vm_device_and_kind() {
    let (daemon, [a, b]) = rig(SuperLoader);
    let filters = [
        ("--vm b", json!({"vm": "b"})),
        ("--device other", json!({"device": "other"})),
        ("--vm b --device other", json!({"vm": "b", "device": "other"})),
        ("--kind reservation", json!({"kind": "reservation"})),
        ("--kind media", json!({"kind": "media"})),
        ("--kind lifecycle", json!({"kind": "lifecycle", "vm": "a"})),
    ];
    let traces = filters.map(|(filter, first)| (Trace::start(&daemon, &format!("--json {filter}")), first));
    for (vm, lun) in [(&a, 0), (&b, 0), (&a, 1), (&b, 1)] {
        vm.send(inquiry().lun(lun)).good();
    }
    a.send(reserve6()).good();
    a.send(move_medium(0x100, 0x20)).good();
    a.reboot();
    for (trace, first) in traces {
        has(&trace.event(), first);
    }
}

#[test]
fn a_filter_that_can_match_nothing_is_refused() {
    let (daemon, []) = rig(DltS4);
    for filter in ["--vm nobody", "--device nobody"] {
        let mut trace = Trace::start(&daemon, filter);
        let process = &mut trace.process;
        wait_until("trace gives up", || process.try_wait().unwrap().is_some());
        assert_eq!(process.wait().unwrap().code(), Some(1));
    }
}

#[test]
fn a_reader_that_stalls_stops_nothing_and_is_told_how_much_it_missed() {
    const COMMANDS: u64 = 30_000;
    let (daemon, [a]) = rig(DltS4);
    let trace = Trace::start(&daemon, "--json");
    for _ in 0..COMMANDS {
        a.is_admitted();
    }
    let (mut shown, mut missed) = (0, 0);
    while shown + missed < COMMANDS {
        match trace.event()["count"].as_u64() {
            Some(count) => missed += count,
            None => shown += 1,
        }
    }
    assert_eq!(shown + missed, COMMANDS);
    assert_ne!(missed, 0);
    a.send(inquiry()).good();
    has(&trace.event(), json!({"opcode": 0x12}));
}

#[test]
fn readers_may_leave_at_any_time_and_end_with_the_daemon() {
    let (mut daemon, [a]) = rig(DltS4);
    let mut staying = Trace::start(&daemon, "");
    drop(Trace::start(&daemon, ""));
    a.is_admitted();
    mentions(&staying.line(), &["TEST UNIT READY"]);
    daemon.terminate();
    wait_until("trace ends", || staying.process.try_wait().unwrap().is_some());
    assert_eq!(staying.process.wait().unwrap().code(), Some(1));
}

#[test]
fn neither_trace_nor_log_shows_data_or_encryption_keys() {
    let (daemon, [a]) = rig(Lto7);
    let traces = ["", "--json"].map(|options| Trace::start(&daemon, options));
    let secret = [b'Z'; 32];
    // Set Data Encryption: all nexuses, encrypt, decrypt, algorithm 1, a key of 32 bytes.
    let page = [0, 0x10, 0, 48, 0x40, 0, 2, 2, 1, 0];
    let page = [&page[..], &[0; 8], &[0, 32], &secret].concat();
    let security_protocol_out = cdb(&[0xB5, 0x20, 0, 0x10, 0, 0, 0, 0, 0, 52, 0, 0]);
    a.send(security_protocol_out.data_out(&page)).good();
    a.send(write_block(&secret)).good();
    a.send(rewind()).good();
    a.send(read_block(32)).good().returns(&secret);
    a.send(inquiry()).good();

    let told = traces.map(|trace| trace.until("INQUIRY")).concat() + &daemon.log();
    let squeezed = told.to_lowercase().replace([' ', ','], "");
    for spelling in ["zzzz", "5a5a5a5a", "90909090"] {
        assert!(!squeezed.contains(spelling), "{told}");
    }
}

#[test]
fn the_log_has_one_line_for_each_reset_and_reservation_change() {
    let (daemon, [a, b]) = rig(DltS4);
    let logged_by = |act: &dyn Fn()| {
        let before = daemon.log().len();
        act();
        daemon.log()[before..].lines().count()
    };
    for (vm, request, lines) in [
        (&a, reserve6(), 1),
        (&b, reserve6(), 0),
        (&b, release6(), 0),
        (&a, test_unit_ready(), 0),
        (&a, release6(), 1),
        (&a, register(0, KEY_A), 1),
        (&a, pr_reserve(KEY_A, 1), 1),
        (&b, pr_in(0), 0),
    ] {
        assert_eq!(logged_by(&|| _ = vm.send(request.clone())), lines);
    }
    assert_eq!(logged_by(&|| _ = daemon.run("reset").succeeds()), 1);
}

#[test]
fn a_trace_ends_with_its_reader_on_a_quiet_bus() {
    let (daemon, []) = rig(DltS4);
    let mut trace = daemon.command("trace").stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    drop(trace.stdout.take());
    wait_until("trace ends", || trace.try_wait().unwrap().is_some());
    assert!(trace.wait().unwrap().success());
}

#[test]
fn a_refusal_is_told_with_the_fence_the_prevention_or_the_fault_behind_it() {
    let (daemon, [a, b, _c, _d]) = cluster(Lto7, WRITE_EXCLUSIVE);
    b.send(preempt(KEY_B, KEY_A, WRITE_EXCLUSIVE)).good();
    b.send(prevent_removal(true)).good();
    let trace = Trace::start(&daemon, "");
    a.send(write_filemarks(1)).conflict();
    mentions(&trace.line(), &["fenced by b"]);
    b.send(load(false));
    mentions(&trace.line(), &["removal prevented; by b"]);
    daemon.run("fault add unit --on rewind --sense 3/11/00").succeeds();
    mentions(&trace.line(), &["fault added", "REWIND"]);
    b.send(rewind());
    mentions(&trace.line(), &["3/11/00", "an injected fault"]);
}
