//! The daemon is killed at random instants under VMs that reconnect, while its disk fills and empties.
//!
//! Each VM has a drive, and a model of what its tape may hold. The driver's side of the ring fails
//! the test at a second answer, and waiting fails it at none.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use fastrand::Rng;

use super::block;
use crate::rig::*;
use crate::support::*;

const WRITERS: u16 = 4;
const DISK: u16 = WRITERS;

fn config() -> String {
    let tables = (0..WRITERS).map(|lun| {
        let drive = format!("name = 'drive{lun}'\nlun = {lun}\nmodel = 'lto-7'\ncartridge = 'TAPE{lun}'");
        format!("[[vm]]\nname = 'vm{lun}'\n{ON_A_SAN}\n[[drive]]\n{drive}\n")
    });
    tables.collect::<String>() + &format!("[[disk]]\nname = 'disk'\nlun = {DISK}\nmodel = 'generic'\nsize = '1M'")
}

#[derive(Debug, Default)]
struct Tally {
    answers: u64,
    reconnections: u64,
    write_errors: u64,
    blocks_verified: u64,
}

struct Writer {
    vm: Vm,
    socket: PathBuf,
    lun: u16,
    rng: Rng,
    /// The seeds of the blocks, in the order in which they were sent. The tape is a prefix of them.
    sent: Vec<u64>,
    /// So many were answered GOOD, each right after the one before.
    acknowledged: usize,
    /// So many have been vouched for by a flush.
    flushed: usize,
    tally: Tally,
}

impl Writer {
    fn wait(&mut self, pending: &Pending) -> Reply {
        loop {
            if let Some(reply) = self.vm.wait_while_connected(pending) {
                self.tally.answers += 1;
                self.tally.write_errors += u64::from(reply.sense_code() == Some((0x03, 0x0C, 0x00)));
                let expected = [(0x06, 0x29, 0x01), (0x06, 0x28, 0x00), (0x03, 0x0C, 0x00), (0x07, 0x50, 0x01), END];
                assert!(
                    reply.is_good() || reply.sense_code().is_some_and(|sense| expected.contains(&sense)),
                    "{reply:?}"
                );
                return reply;
            }
            wait_until("the daemon is back", || self.vm.qemu.reconnect(&self.socket).is_ok());
            self.tally.reconnections += 1;
        }
    }

    /// Others overtake the command, and are overtaken by it.
    fn send(&mut self, request: Request) -> Reply {
        let mut pending = vec![self.vm.submit(request.lun(self.lun))];
        for _ in 0..self.rng.u8(..6) {
            pending.push(self.vm.submit(if self.rng.bool() { inquiry() } else { read_disk(0, 8) }.lun(DISK)));
        }
        let mut replies: Vec<Reply> = pending.iter().map(|pending| self.wait(pending)).collect();
        assert_eq!(self.vm.request_ring().unclaimed(), 0);
        replies.swap_remove(0)
    }

    /// Appends at the end of data until something fails.
    fn back_up(&mut self) {
        for _ in 0..self.rng.u8(1..60) {
            if self.rng.u8(..8) == 0 {
                if !self.send(write_filemarks(0)).is_good() {
                    return;
                }
                self.flushed = self.acknowledged;
                continue;
            }
            let seed = self.rng.u64(..);
            self.sent.push(seed);
            if !self.send(write_block(&block(seed))).is_good() {
                return;
            }
            self.acknowledged += 1;
        }
        // REWIND is a flush too.
        if self.send(rewind()).is_good() {
            self.flushed = self.acknowledged;
        }
    }

    /// Reads the whole tape, and leaves it at its end. `None` if that was interrupted.
    fn restore(&mut self) -> Option<()> {
        self.send(rewind()).is_good().then_some(())?;
        let mut found = 0;
        loop {
            let reply = self.send(tape_command(0x08, 0x02, 1 << 17).data_in(1 << 17));
            if reply.sense_code() == Some(END) {
                break;
            }
            reply.is_good().then_some(())?;
            assert!(
                self.sent.get(found).is_some_and(|seed| block(*seed) == reply.data),
                "block {found} was never written"
            );
            found += 1;
        }
        assert!(found >= self.flushed, "{found} of {} flushed blocks are left", self.flushed);
        self.sent.truncate(found);
        (self.acknowledged, self.flushed) = (found, found);
        self.tally.blocks_verified += found as u64;
        Some(())
    }

    fn erase(&mut self) {
        if self.send(rewind()).is_good() {
            // Even an ERASE that seems to fail may have run before the kill.
            self.flushed = 0;
            if self.send(raw("19")).is_good() {
                self.sent.clear();
            }
        }
    }

    fn work(mut self, done: &AtomicBool) -> Tally {
        loop {
            let is_last = done.load(Ordering::Relaxed);
            while self.restore().is_none() {}
            match self.sent.len() {
                _ if is_last => return self.tally,
                ..80 => self.back_up(),
                _ => self.erase(),
            }
        }
    }
}

const END: (u8, u8, u8) = (0x08, 0x00, 0x05);

#[test]
fn every_command_is_answered_once_and_no_flushed_block_is_lost_through_kills_and_a_full_disk() {
    let mut daemon = Daemon::unconfigured();
    let disk = HostDisk::under(&daemon, 32);
    daemon.configure(config());
    daemon.serve();
    let writers = (0..WRITERS).map(|lun| {
        let (name, options) = (format!("vm{lun}"), Options { inflight: lun > 0, ..Options::default() });
        let (vm, socket, rng) = (daemon.boot_with(&name, options), daemon.socket(&name), Rng::with_seed(lun.into()));
        Writer { vm, socket, lun, rng, sent: Vec::new(), acknowledged: 0, flushed: 0, tally: Tally::default() }
    });
    let (writers, done) = (writers.collect::<Vec<_>>(), &AtomicBool::new(false));
    let end = Instant::now() + Duration::from_secs(setting("SOAK_SECONDS", 3));
    let (mut rng, mut kills) = (Rng::with_seed(setting("SOAK_SEED", 1)), 0);
    let tallies = thread::scope(|scope| {
        let threads: Vec<_> = writers.into_iter().map(|writer| scope.spawn(move || writer.work(done))).collect();
        let has_been_full = |daemon: &Daemon| daemon.log().contains("No space left");
        while (Instant::now() < end || kills < 20 || !has_been_full(&daemon))
            && !threads.iter().any(|thread| thread.is_finished())
        {
            match rng.u8(..4) {
                0 => disk.fill(rng.u64(..1 << 20)),
                1 => disk.make_room(),
                _ => {}
            }
            thread::sleep(Duration::from_micros(rng.u64(..80_000)));
            daemon.kill();
            daemon.serve();
            kills += 1;
        }
        done.store(true, Ordering::Relaxed);
        threads.into_iter().map(|thread| thread.join().unwrap()).collect::<Vec<_>>()
    });
    println!("{kills} kills\n{tallies:#?}");
    assert!(tallies.iter().all(|tally| tally.reconnections > 0 && tally.blocks_verified > 0));
}
