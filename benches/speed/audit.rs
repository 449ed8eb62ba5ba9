//! `audit` on long recordings, made of a real one that is repeated.

use std::fs;
use std::io::{BufWriter, Write};
use std::process::Stdio;

use crate::report::Target::AtMost;
use crate::report::{Report, proc_file, rounds, seconds};
use crate::support::*;

/// A thousand writes, a fence, and a victim that unfences itself.
fn recording() -> (Daemon, String) {
    let daemon = Daemon::preset("cluster");
    let ([a, b], recorder) = (daemon.boot_all(["node-a", "node-b"]), daemon.record());
    let persist = |vm: &Vm, action: u8, keys: [u64; 2]| {
        let list = bytes(&format!("{:016X} {:016X} 0000000000000000", keys[0], keys[1]));
        vm.send(raw(&format!("5F {action:02X} 05 0000 00000018")).data_out(&list).lun(2)).good();
    };
    persist(&b, 6, [0, 0xB]);
    persist(&b, 1, [0xB, 0]);
    persist(&a, 6, [0, 0xA]);
    for vm in [&a, &b].repeat(500) {
        vm.send(raw("2A 00 00000000 00 0001").data_out(&[0; 512]).lun(2)).good();
    }
    persist(&b, 5, [0xB, 0xA]);
    recorder.stop();
    let text = fs::read_to_string(daemon.path("run.jsonl")).unwrap();
    (daemon, text)
}

/// Returns the seconds and the peak memory in MiB.
fn judge(daemon: &Daemon, recording: &str, events: usize) -> [f64; 2] {
    let lines: Vec<&str> = recording.lines().map(|line| line.split_once(',').unwrap().1).collect();
    let repeated = lines[..1].iter().chain(lines[1..lines.len() - 1].iter().cycle().take(events));
    let mut command = daemon.command("audit - --single-writer quorum");
    let mut audit = command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    let mut input = BufWriter::with_capacity(1 << 16, audit.stdin.take().unwrap());
    let time =
        seconds(|| (1..).zip(repeated).for_each(|(line, rest)| writeln!(input, r#"{{"line":{line},{rest}"#).unwrap()));
    let status = proc_file(&format!("{}/status", audit.id()));
    let peak: f64 = status.split("VmHWM:").nth(1).unwrap().split_whitespace().next().unwrap().parse().unwrap();
    drop(input);
    assert!(contains(&audit.wait_with_output().unwrap().stderr, format!("in {events} events").as_bytes()));
    [time, peak / 1024.0]
}

pub fn long_recordings(report: &mut Report) {
    let (daemon, text) = recording();
    let ([short], [long, peak]) =
        (rounds(9, || [judge(&daemon, &text, 1_000_000)[0]]), judge(&daemon, &text, 10_000_000));
    let short = short.median();
    report.heading("Audit of 1 and 10 million events");
    report.figure("time, smaller", short, "s");
    report.figure("time, larger", long, "s");
    report.check("time, growth", long / short, "times", AtMost(12.0));
    report.check("peak memory, larger", peak, "MiB", AtMost(100.0));
}
