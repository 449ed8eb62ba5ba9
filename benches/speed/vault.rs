//! `vault put` and `vault get` beside rclone, which moves the cartridge's files to the same SeaweedFS.

use std::fs::{self, File};
use std::process::Stdio;
use std::thread;
use std::time::Duration;

use crate::data::{POOL, REAL_FILES};
use crate::drive::{self, Drive};
use crate::recorder::Recorder;
use crate::report::Target::{AtLeast, AtMost};
use crate::report::{Report, rate, rounds, seconds};
use crate::support::*;

const SIZE: u64 = 2 << 30;
const BLOCK: usize = 256 << 10;

/// Returns the bytes of its records.
fn fill_cartridge(daemon: &mut Daemon) -> usize {
    let [mut drive] = Drive::attach(daemon, &REAL_FILES);
    let (data, mut blocks) = (daemon.path("cartridges/T0/0.data"), (0..POOL).step_by(BLOCK).cycle());
    while data.metadata().map_or(0, |file| file.len()) < SIZE {
        blocks.by_ref().take(64).for_each(|start| drive.write(start..start + BLOCK));
    }
    drive.flush();
    daemon.terminate();
    data.metadata().unwrap().len() as usize
}

/// Returns the seconds and the peak memory in MiB.
fn run(daemon: &Daemon, line: &str) -> (f64, f64) {
    let (mut child, mut peak) = (daemon.command(line).stdout(Stdio::null()).spawn().unwrap(), 0.0);
    let time = seconds(|| {
        while child.try_wait().unwrap().is_none() {
            let status = fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap_or_default();
            let kibibytes = status.split("VmHWM:").nth(1).and_then(|rest| rest.split_whitespace().next()?.parse().ok());
            peak = kibibytes.unwrap_or(peak);
            thread::sleep(Duration::from_millis(10));
        }
    });
    assert!(child.wait().unwrap().success());
    (time, peak / 1024.0)
}

pub fn transfers(report: &mut Report) {
    let (store, mut daemon) = (Store::shared(), drive::serve("lto-7", 1));
    let (bytes, mut peak) = (fill_cartridge(&mut daemon), 0f64);
    let config = fs::read_to_string(daemon.path("vhost-tape.toml")).unwrap() + &store.table("ours");
    daemon.configure(&config);
    let source = daemon.path("cartridges/T0");
    let [put, their_put, get, their_get] = rounds(3, || {
        let other = Daemon::configured(&config);
        let copy = other.path("copy");
        // Nobody is to pay for the writes of the one before.
        let mut ours = |host: &Daemon, line: &str| {
            rustix::fs::sync();
            let (time, memory) = run(host, line);
            peak = peak.max(memory);
            time
        };
        let theirs = |work: &dyn Fn()| (rustix::fs::sync(), seconds(work)).1;
        let times = [
            ours(&daemon, "vault put T0"),
            theirs(&|| store.upload(&source, "theirs")),
            ours(&other, "vault get T0"),
            theirs(&|| {
                store.rclone(&["copy", "store:tapes/theirs", copy.to_str().unwrap()]);
                File::open(copy.join("0.data")).unwrap().sync_all().unwrap();
            }),
        ];
        // That frees the store's disk at once.
        store.rclone(&["purge", "store:tapes"]);
        store.rclone(&["mkdir", "store:tapes"]);
        times.map(|time| rate(bytes, time))
    });
    report.heading("Vault: a cartridge with 2 GiB of compressed real files, and SeaweedFS on loopback");
    for (work, ours, theirs) in [("put", put, their_put), ("get", get, their_get)] {
        report.samples(&format!("{work}, vhost-tape"), &ours, "MB/s");
        report.samples(&format!("{work}, rclone"), &theirs, "MB/s");
        report.check(&format!("{work}, against rclone"), ours.ratio_to(&theirs), "times", AtLeast(0.8));
    }
    report.check("peak memory", peak, "MiB", AtMost(256.0));
}
