//! What the daemon takes of memory, and of processor time when there is nothing to do.

use std::time::Duration;
use std::{fs, thread};

use crate::data::RANDOM;
use crate::drive::{Drive, serve};
use crate::recorder::{LARGE, MAX_BLOCK, Recorder, SMALL};
use crate::report::Target::AtMost;
use crate::report::{Report, proc_file};
use crate::scaling::fill;
use crate::support::*;

const DRIVES: usize = 4;
/// Of the DLT-S4, which takes the largest of all models.
const LARGEST_BLOCK: usize = 0xFF_FFFC;

pub fn memory(report: &mut Report) {
    report.heading("Memory");
    // The worst for memory is data that shrinks just enough to be stored compressed.
    let mut pool = RANDOM.clone();
    pool.chunks_mut(4096).for_each(|page| page[..1024].fill(0));
    let daemon = serve("dlt-s4", DRIVES as u16);
    let mut drives = Drive::attach::<DRIVES>(&daemon, &pool);
    let idle = resident(&daemon);
    report.check("idle, four VMs and four loaded drives", idle, "MiB", AtMost(20.0));
    // Buffers only grow, so a mix of all sizes shows the peak.
    let mixed = [SMALL, 1 << 20, 2 << 20, 8 << 20, LARGEST_BLOCK, LARGE, LARGEST_BLOCK];
    for (name, sizes) in [("of 10 KiB", &[SMALL][..]), ("of 256 KiB", &[LARGE]), ("of all sizes up to 16 MiB", &mixed)]
    {
        for drive in &mut drives {
            for &size in sizes {
                drive.rewind();
                drive.stream(&pool, size, 2 * MAX_BLOCK / size);
            }
        }
        let more = (resident(&daemon) - idle) / DRIVES as f64;
        report.check(&format!("more per drive, blocks {name}"), more, "MiB", AtMost(48.0));
    }

    let daemon = serve("lto-7", 1);
    let vm = daemon.boot("vm0");
    let idle = resident(&daemon);
    fill(&vm, 0, 10_000_000);
    report.check("more for a drive with 10 million blocks", resident(&daemon) - idle, "MiB", AtMost(48.0));
}

/// In MiB: the daemon's own pages and its code. Guest mappings are `RssShmem`.
fn resident(daemon: &Daemon) -> f64 {
    let status = proc_file(&format!("{}/status", daemon.pid()));
    let lines = status.lines().filter(|line| line.starts_with("RssAnon:") || line.starts_with("RssFile:"));
    lines.map(|line| line.split_whitespace().nth(1).unwrap().parse::<f64>().unwrap() / 1024.0).sum()
}

pub fn idle(report: &mut Report) {
    let pool = &RANDOM;
    let daemon = serve("lto-7", DRIVES as u16);
    let mut drives = Drive::attach::<DRIVES>(&daemon, pool);
    drives.iter_mut().for_each(|drive| _ = drive.stream(pool, SMALL, 1000));
    // The timer for the write delay still expires once, 10 s after the first write.
    thread::sleep(Duration::from_secs(11));
    let before = processor_time(&daemon);
    thread::sleep(Duration::from_secs(5));
    report.heading("Idle after a stream, four VMs attached");
    report.check("processor time in 5 s", processor_time(&daemon) - before, "µs", AtMost(0.0));
}

/// In microseconds, from the scheduler's exact count.
fn processor_time(daemon: &Daemon) -> f64 {
    let threads = fs::read_dir(format!("/proc/{}/task", daemon.pid())).unwrap();
    let counts = threads.map(|thread| fs::read_to_string(thread.unwrap().path().join("schedstat")).unwrap());
    counts.map(|counts| counts.split(' ').next().unwrap().parse::<u64>().unwrap()).sum::<u64>() as f64 / 1e3
}
