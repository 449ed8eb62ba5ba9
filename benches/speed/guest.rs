//! `dd` in one real guest that has both our drive and tgt's.

use crate::drive::serve;
use crate::harness::{Guest, Platform};
use crate::report::Target::AtLeast;
use crate::report::{Report, rate, rounds};

use crate::tgt::Tgt;

const MEBIBYTES: usize = 128;
const ROUNDS: usize = 15;

pub fn dd(report: &mut Report) {
    let (daemon, tgt) = (serve("lto-7", 1), Tgt::start());
    let iscsi = format!(
        "-drive if=none,id=tgt,format=raw,file={} -device virtio-scsi-pci -device scsi-generic,drive=tgt",
        tgt.url()
    );
    let guest = Platform::NEW.boot_with(&daemon, "vm0", "", &iscsi);
    let tapes = ["!= IET", "= IET"].map(|vendor| {
        let script = format!(
            "cd /sys/class/scsi_tape; for tape in nst?; do [ $(cat $tape/device/vendor) {vendor} ] && echo $tape; done; :"
        );
        format!("/dev/{}", guest.run(&script).succeeds().text.trim())
    });
    guest.run("head -c 1M /dev/urandom >/tmp/piece").succeeds();
    guest.run(&format!("for _ in $(seq {MEBIBYTES}); do cat /tmp/piece; done >/tmp/noise")).succeeds();

    let [ours_write, ours_read, tgt_write, tgt_read, source] = rounds(ROUNDS, || {
        let [ours, tgt] = tapes.each_ref().map(|tape| {
            // Each round adds a file, so that no old data has to be cut off.
            let write = copy(&guest, &format!("mt -f {tape} eod"), "/tmp/noise", tape);
            [write, copy(&guest, &format!("mt -f {tape} rewind"), tape, "/dev/null")]
        });
        [ours[0], ours[1], tgt[0], tgt[1], copy(&guest, ":", "/tmp/noise", "/dev/null")]
    });
    report.heading("dd in a guest, random bytes in 256 KiB blocks");
    report.samples("its input file alone, to /dev/null", &source, "MB/s");
    for (work, ours, tgt) in [("write", ours_write, tgt_write), ("read", ours_read, tgt_read)] {
        report.samples(&format!("{work}, vhost-tape"), &ours, "MB/s");
        report.samples(&format!("{work}, tgt"), &tgt, "MB/s");
        report.check(&format!("{work}, against tgt"), ours.ratio_to(&tgt), "times", AtLeast(1.8));
    }
}

/// The rate by the clock of `dd`, which stops after closing the tape has flushed it.
fn copy(guest: &Guest, preparation: &str, from: &str, to: &str) -> f64 {
    let reply = guest.run(&format!("{preparation} && dd if={from} of={to} bs=256K"));
    let (_, rest) = reply.prints(&format!("{} bytes", MEBIBYTES << 20)).text.split_once("copied, ").unwrap();
    rate(MEBIBYTES << 20, rest.split(' ').next().unwrap().parse().unwrap())
}
