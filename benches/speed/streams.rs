//! One stream of blocks. The contestants take turns, each time on a blank medium.

use std::fs::File;

use crate::data::{RANDOM, REAL_FILES};
use crate::drive::{Drive, serve};
use crate::lto_commands::{ENCRYPTED_ONLY, set_encryption};
use crate::recorder::{LARGE, PlainFile, Recorder, SMALL, evict};
use crate::report::Target::AtLeast;
use crate::report::{Report, Samples, rounds};
use crate::support::*;
use crate::tgt::Tgt;

/// Many short rounds, so that what disturbs the machine every few seconds spares most of them.
pub const ROUNDS: usize = 21;
pub const LARGE_BLOCKS: usize = (256 << 20) / LARGE;
pub const SMALL_BLOCKS: usize = (32 << 20) / SMALL;
const COLD_BLOCKS: usize = (1 << 30) / LARGE;

pub fn real_files(report: &mut Report) {
    report.heading("Real files, 256 KiB blocks");
    let ratio = compare(report, &REAL_FILES, LARGE, LARGE_BLOCKS, [1.8, 4.0]);
    report.check("compression", ratio.median(), "to 1", AtLeast(1.5));
    report.heading("Real files, 10 KiB blocks");
    let ratio = compare(report, &REAL_FILES, SMALL, SMALL_BLOCKS, [4.0, 4.0]);
    report.figure("compression", ratio.median(), "to 1");
}

pub fn large_blocks(report: &mut Report) {
    report.heading("Random bytes, 256 KiB blocks");
    compare(report, &RANDOM, LARGE, LARGE_BLOCKS, [3.0, 3.0]);
}

pub fn small_blocks(report: &mut Report) {
    report.heading("Random bytes, 10 KiB blocks");
    compare(report, &RANDOM, SMALL, SMALL_BLOCKS, [2.0, 2.0]);
}

/// `leads` are the targets against tgt, for writing and for reading. Returns the compression ratios.
fn compare(report: &mut Report, pool: &[u8], size: usize, blocks: usize, leads: [f64; 2]) -> Samples {
    let [ours_write, ours_read, ratio, tgt_write, tgt_read, file_write, file_read] = rounds(ROUNDS, || {
        let ours = stream(pool, size, blocks, None);
        let tgt = Tgt::start().attach(pool).stream(pool, size, blocks);
        let file = PlainFile::new(pool).stream(pool, size, blocks);
        [&ours[..], &tgt, &file].concat().try_into().unwrap()
    });
    let writes = ("write", [&ours_write, &tgt_write, &file_write], leads[0]);
    for (work, rates, lead) in [writes, ("read", [&ours_read, &tgt_read, &file_read], leads[1])] {
        for (name, samples) in ["vhost-tape", "tgt", "plain file"].into_iter().zip(rates) {
            report.samples(&format!("{work}, {name}"), samples, "MB/s");
        }
        report.check(&format!("{work}, against tgt"), rates[0].ratio_to(rates[1]), "times", AtLeast(lead));
        report.figure(&format!("{work}, against the plain file"), rates[0].ratio_to(rates[2]), "times");
    }
    ratio
}

/// Returns the two rates, and by what factor the data shrank.
fn stream(pool: &[u8], size: usize, blocks: usize, key: Option<&[u8]>) -> [f64; 3] {
    let daemon = serve("lto-7", 1);
    let [mut drive] = Drive::attach(&daemon, pool);
    if let Some(key) = key {
        drive.send(set_encryption(ENCRYPTED_ONLY, key));
    }
    let [write, read] = drive.stream(pool, size, blocks);
    [write, read, (size * blocks) as f64 / used(&daemon)]
}

fn used(daemon: &Daemon) -> f64 {
    daemon.device_status("drive0")["drive"]["used"].as_f64().unwrap()
}

pub fn encryption(report: &mut Report) {
    let keys = [None, Some(&[7; 32][..])];
    let [write, read, _, encrypted_write, encrypted_read, _] = rounds(ROUNDS, || {
        keys.map(|key| stream(&REAL_FILES, LARGE, LARGE_BLOCKS, key)).as_flattened().try_into().unwrap()
    });
    report.heading("Real files with encryption, 256 KiB blocks");
    for (work, plain, encrypted) in [("write", write, encrypted_write), ("read", read, encrypted_read)] {
        report.samples(&format!("{work}, without"), &plain, "MB/s");
        report.samples(&format!("{work}, with"), &encrypted, "MB/s");
        report.check(&format!("{work}, with against without"), encrypted.ratio_to(&plain), "times", AtLeast(0.8));
    }
}

/// Both rates count the stored bytes.
pub fn cold(report: &mut Report) {
    let daemon = serve("lto-7", 1);
    let ([mut drive], mut plain) = (Drive::attach(&daemon, &REAL_FILES), PlainFile::new(&RANDOM));
    drive.write_file(LARGE, COLD_BLOCKS);
    let stored_blocks = used(&daemon) as usize / LARGE;
    plain.write_file(LARGE, stored_blocks);
    let [ours, file] = rounds(ROUNDS, || {
        ["data", "index"]
            .iter()
            .for_each(|kind| evict(&File::open(daemon.path(&format!("cartridges/T0/0.{kind}"))).unwrap()));
        let ours = drive.read_file(&REAL_FILES, LARGE, COLD_BLOCKS) * stored_blocks as f64 / COLD_BLOCKS as f64;
        evict(&plain.file);
        [ours, plain.read_file(&RANDOM, LARGE, stored_blocks)]
    });
    report.heading("Real files from a cold page cache, in stored bytes");
    report.samples("read, vhost-tape", &ours, "MB/s");
    report.samples("read, plain file", &file, "MB/s");
    report.check("read, against the plain file", ours.ratio_to(&file), "times", AtLeast(0.8));
}
