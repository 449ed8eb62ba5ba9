//! Random reads and writes of 4 KiB, on our disk and on tgt's.

use std::collections::VecDeque;
use std::fs::File;
use std::io::Write;
use std::path::Path;

use crate::data::{POOL, RANDOM};
use crate::iscsi::Data;
use crate::report::Target::AtLeast;
use crate::report::{Report, rounds, seconds};
use crate::support::*;
use crate::tgt::Tgt;

const SIZE: usize = 4096;
const COMMANDS: usize = 20_000;
const ROUNDS: usize = 7;
const READ_10: u8 = 0x28;
const WRITE_10: u8 = 0x2A;

/// Page by page, as these writes would have filled it.
pub fn write_durably(path: &Path, contents: &[u8]) {
    let mut file = File::create(path).unwrap();
    contents.chunks(SIZE).for_each(|page| file.write_all(page).unwrap());
    file.sync_all().unwrap();
}

pub fn random_access(report: &mut Report) {
    let daemon = Daemon::start(&format!(
        "vm = [{{ name = 'vm0' }}]\ndisk = [{{ name = 'd', lun = 0, model = 'generic', size = {POOL} }}]"
    ));
    write_durably(&daemon.path("disks/d.img"), &RANDOM);
    let (vm, tgt) = (daemon.boot("vm0"), Tgt::start());
    let (session, buffer, mut page) = (tgt.add_disk(&RANDOM), vm.qemu.memory.allocate(SIZE), [0; SIZE]);
    report.heading("Disk, 4 KiB at random places in 256 MiB");
    for (work, opcode) in [("read", READ_10), ("write", WRITE_10)] {
        for depth in [1, 32] {
            let [ours, theirs] = rounds(ROUNDS, || {
                let submit = |cdb: &[u8]| match raw(&hex::encode(cdb)) {
                    request if opcode == READ_10 => vm.submit(request.buffer_in(buffer).indirect()),
                    request => vm.submit(request.buffer_out(buffer).indirect()),
                };
                let ours = run(opcode, depth, submit, |pending| _ = vm.wait(pending).good());
                // SAFETY: only the library touches the page until `run` has waited for every command.
                let submit = |cdb: &[u8]| unsafe {
                    session.submit(cdb, if opcode == READ_10 { Data::In(&mut page) } else { Data::Out(&page) })
                };
                [ours, run(opcode, depth, submit, |()| session.wait())]
            });
            report.samples(&format!("{work} at depth {depth}, vhost-tape"), &ours, "k/s");
            report.samples(&format!("{work} at depth {depth}, tgt"), &theirs, "k/s");
            report.check(
                &format!("{work} at depth {depth}, against tgt"),
                ours.ratio_to(&theirs),
                "times",
                AtLeast(2.0),
            );
        }
    }
}

/// Keeps `depth` commands in flight. Returns thousands of commands per second.
fn run<T>(opcode: u8, depth: usize, mut submit: impl FnMut(&[u8]) -> T, wait: impl Fn(T)) -> f64 {
    let (mut random, mut in_flight) = (fastrand::Rng::with_seed(1), VecDeque::new());
    let time = seconds(|| {
        for _ in 0..COMMANDS {
            let [a, b, c, d] = (8 * random.u32(..(POOL / SIZE) as u32)).to_be_bytes();
            in_flight.push_back(submit(&[opcode, 0, a, b, c, d, 0, 0, 8, 0]));
            in_flight.drain(..in_flight.len().saturating_sub(depth - 1)).for_each(&wait);
        }
        in_flight.into_iter().for_each(&wait);
    });
    COMMANDS as f64 / time / 1e3
}
