//! Four VMs on four drives, against one alone.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use crate::data::RANDOM;
use crate::drive::{Drive, serve};
use crate::recorder::{LARGE, Recorder, block, warm_free_memory};
use crate::report::Target::AtLeast;
use crate::report::{Report, rate, rounds, seconds};

const ROUNDS: usize = 7;
const WRITES: usize = (1 << 30) / LARGE;
/// Reading is so quick that fewer would end before the scheduler has spread the threads.
const READS: usize = 8 * WRITES;

pub fn four_vms(report: &mut Report) {
    let [write_alone, read_alone, write, read, write_share, read_share] = rounds(ROUNDS, || {
        let ([write_alone, read_alone], _) = stream_together::<1>(&RANDOM);
        let ([write, read], [write_share, read_share]) = stream_together::<4>(&RANDOM);
        [write_alone, read_alone, write, read, write_share, read_share]
    });
    report.heading("Four VMs on four drives, random bytes in 256 KiB blocks");
    for (work, alone, total, share) in
        [("write", write_alone, write, write_share), ("read", read_alone, read, read_share)]
    {
        report.samples(&format!("{work}, one VM alone"), &alone, "MB/s");
        report.samples(&format!("{work}, four in total"), &total, "MB/s");
        report.check(&format!("{work}, four against one"), total.ratio_to(&alone), "times", AtLeast(1.0));
        report.check(&format!("{work}, slowest VM against a fair share"), share.median(), "times", AtLeast(0.5));
    }
}

/// Returns the total rates of writing and reading, and the smallest shares.
fn stream_together<const N: usize>(pool: &[u8]) -> ([f64; 2], [f64; 2]) {
    let daemon = serve("lto-7", N as u16);
    let mut drives = Drive::attach::<N>(&daemon, pool);
    warm_free_memory(WRITES * LARGE);
    let (write, written) = race(&mut drives, WRITES, |_, drive, turns| {
        let count = turns.map(|number| drive.write(block(number, LARGE))).count();
        drive.flush();
        count
    });
    let (read, fetched) = race(&mut drives, READS, |vm, drive, turns| {
        let read = |number: usize| {
            if number.is_multiple_of(written[vm]) {
                drive.rewind();
            }
            drive.read(LARGE);
        };
        turns.map(read).count()
    });
    let smallest_share =
        |counts: [usize; N]| (counts.iter().min().unwrap() * N) as f64 / counts.iter().sum::<usize>() as f64;
    ([write, read], [written, fetched].map(smallest_share))
}

/// The VMs draw turns from one supply, so all are busy to the end and the quicker get more.
/// Returns the total rate and each VM's number of turns.
fn race<const N: usize>(
    drives: &mut [Drive; N],
    blocks: usize,
    run: impl Fn(usize, &mut Drive, &mut dyn Iterator<Item = usize>) -> usize + Sync,
) -> (f64, [usize; N]) {
    let (drawn, mut counts) = (AtomicUsize::new(0), [0; N]);
    let turns = || (0..).take_while(|_| drawn.fetch_add(1, Ordering::Relaxed) < blocks);
    let time = seconds(|| {
        thread::scope(|scope| {
            for (vm, (drive, count)) in drives.iter_mut().zip(&mut counts).enumerate() {
                let (run, mut turns) = (&run, turns());
                scope.spawn(move || *count = run(vm, drive, &mut turns));
            }
        })
    });
    (rate(blocks * LARGE, time), counts)
}
