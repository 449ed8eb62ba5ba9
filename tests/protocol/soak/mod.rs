//! Load: 32 VMs fight over 8 drives, and a VM comes and goes a thousand times.
//!
//! `SOAK_SECONDS` sets how long the fight lasts.

mod crashes;

use std::collections::HashMap;
use std::sync::Mutex;
use std::thread;
use std::time::{Duration, Instant};

use fastrand::Rng;

use crate::reservations::commands::*;
use crate::rig::*;
use crate::support::*;

const INITIATORS: usize = 32;
const DRIVES: u16 = 8;
const JOBS_PER_ROUND: usize = 25;

fn config() -> String {
    let vms = (0..INITIATORS).map(|vm| {
        let settings = if vm % 8 == 0 { "" } else { ON_A_SAN };
        format!("[[vm]]\nname = 'vm{vm}'\n{settings}\n")
    });
    let drives = (0..DRIVES).map(|lun| {
        let model = if lun % 2 == 0 { "lto-7" } else { "dlt-s4" };
        let identity = format!("name = 'drive{lun}'\nlun = {lun}\nmodel = '{model}'");
        format!("[[drive]]\n{identity}\ncartridge = 'TAPE{lun}'\n")
    });
    vms.chain(drives).collect()
}

/// The contents of a block follow from its seed. Every other block is half compressible.
fn block(seed: u64) -> Vec<u8> {
    let mut data = noise(seed, 8 + (seed >> 48) as usize);
    let half = data.len() / 2;
    if seed.is_multiple_of(2) {
        data[half..].fill(0);
    }
    data
}

/// What was sent to one place on one tape.
#[derive(Default)]
struct Place {
    acknowledged: Option<u64>,
    /// Writes that were aborted or never answered, and so may or may not have run.
    in_doubt: Vec<u64>,
}

/// By LUN and block number.
type Ledger = Mutex<HashMap<(u16, u64), Place>>;

struct Node<'a> {
    daemon: &'a Daemon,
    name: String,
    key: u64,
    vm: Option<Vm>,
    rng: Rng,
    preemptions: u64,
}

impl Node<'_> {
    fn work(&mut self, ledger: &Ledger) {
        for _ in 0..JOBS_PER_ROUND {
            let lun = self.rng.u16(..DRIVES);
            self.back_up(lun, ledger);
            self.misbehave(lun);
        }
    }

    fn vm(&mut self) -> &Vm {
        let boot = || self.daemon.boot_with(&self.name, Options::default());
        self.vm.get_or_insert_with(boot)
    }

    /// `None` ends the job: the VM has been reset or fenced.
    fn send(&mut self, lun: u16, request: Request) -> Option<Reply> {
        let reply = self.vm().send(request.lun(lun));
        let interrupted = reply.is_conflict()
            || reply.has_status(0x40)
            || reply.response == response::RESET
            || reply.sense_code().is_some_and(|sense| sense.0 == 0x06);
        (!interrupted).then(|| reply.good())
    }

    fn acquire(&mut self, lun: u16) -> Option<Reply> {
        let key = self.key;
        self.vm().attentions(lun);
        self.send(lun, register_anyway(key, 0))?;
        let reservation = self.send(lun, pr_in(1))?;
        if reservation.data.len() > 8 && self.rng.bool() {
            let holder = reservation.number(8..16);
            self.send(lun, preempt_and_abort(key, holder, EXCLUSIVE_ACCESS))?;
            self.preemptions += 1;
        }
        self.send(lun, pr_reserve(key, EXCLUSIVE_ACCESS))
    }

    /// Appends a few blocks and reads them back.
    fn back_up(&mut self, lun: u16, ledger: &Ledger) -> Option<Reply> {
        self.acquire(lun)?;
        self.send(lun, space_to_end_of_data())?;
        let start = self.send(lun, read_position())?.number(4..8);
        let count = self.rng.usize(1..8);
        let seeds: Vec<_> = (0..count).map(|_| self.rng.u64(..)).collect();
        for (number, &seed) in (start..).zip(&seeds) {
            let write = write_block(&block(seed));
            let reply = if self.rng.u8(..200) == 0 {
                let _unanswered = self.vm().submit(write.lun(lun));
                self.vm = None;
                None
            } else {
                self.send(lun, write)
            };
            let mut ledger = ledger.lock().unwrap();
            let place = ledger.entry((lun, number)).or_default();
            if reply.is_none() {
                place.in_doubt.push(seed);
                return None;
            }
            let earlier = place.acknowledged.replace(seed);
            assert_eq!(earlier, None, "two VMs wrote block {number} of LUN {lun}");
        }
        self.send(lun, locate(start as u32))?;
        for data in seeds.into_iter().map(block) {
            self.send(lun, read_block(data.len()))?.returns(&data);
        }
        self.send(lun, pr_release(self.key, EXCLUSIVE_ACCESS))
    }

    fn misbehave(&mut self, lun: u16) {
        match self.rng.u8(..100) {
            0 => self.vm().reboot(),
            1 => self.vm = None,
            2 => _ = self.vm.take().map(Vm::power_off),
            3 => _ = self.vm().manage(tmf::LOGICAL_UNIT_RESET, lun, 0),
            4 => _ = self.vm().manage(tmf::CLEAR_TASK_SET, lun, 0),
            5 => {
                self.vm().pause();
                self.vm().resume();
            }
            _ => {}
        }
    }

    /// Compares a whole tape with the ledger, erases it, and returns how many bytes it held.
    fn audit(&mut self, lun: u16, ledger: &mut HashMap<(u16, u64), Place>) -> usize {
        let key = self.key;
        let vm = self.vm();
        for request in [register_anyway(key, 0), clear(key), rewind()] {
            vm.attentions(lun);
            vm.send(request.lun(lun)).good();
        }
        let mut bytes = 0;
        for number in 0.. {
            let read_with_sili = tape_command(0x08, 0x02, 1 << 17).data_in(1 << 17);
            let reply = vm.send(read_with_sili.lun(lun));
            if reply.sense_code() == Some((0x08, 0x00, 0x05)) {
                break;
            }
            let data = reply.good().data;
            let place = ledger.remove(&(lun, number)).unwrap_or_default();
            let seeds = place.acknowledged.map_or(place.in_doubt, |seed| vec![seed]);
            let intact = seeds.into_iter().any(|seed| block(seed) == data);
            assert!(intact, "block {number} of LUN {lun} is wrong");
            bytes += data.len();
        }
        vm.send(rewind().lun(lun)).good();
        let erase = cdb(&[0x19, 0, 0, 0, 0, 0]);
        vm.send(erase.lun(lun)).good();
        bytes
    }
}

#[test]
fn every_byte_survives_resets_disconnects_and_preemptions() {
    let daemon = Daemon::start(&config());
    let node = |index| Node {
        daemon: &daemon,
        name: format!("vm{index}"),
        key: index + 1,
        vm: None,
        rng: Rng::with_seed(index),
        preemptions: 0,
    };
    let mut nodes: Vec<_> = (0..INITIATORS as u64).map(node).collect();
    let end = Instant::now() + Duration::from_secs(setting("SOAK_SECONDS", 3));
    let (mut rounds, mut bytes) = (0, 0);
    while rounds == 0 || Instant::now() < end {
        let ledger = Ledger::default();
        thread::scope(|scope| {
            for node in &mut nodes {
                scope.spawn(|| node.work(&ledger));
            }
        });
        // Once every VM is back, no power-off is still on its way.
        for node in &mut nodes {
            node.vm();
        }
        let mut ledger = ledger.into_inner().unwrap();
        for lun in 0..DRIVES {
            bytes += nodes[0].audit(lun, &mut ledger);
        }
        let lost = ledger.iter().find(|entry| entry.1.acknowledged.is_some());
        assert_eq!(lost.map(|entry| entry.0), None, "a block was lost");
        rounds += 1;
    }
    assert!(bytes > 0, "no job got anywhere");
    let (status, preemptions) = (daemon.status(), nodes.iter().map(|node| node.preemptions).sum::<u64>());
    let total = |name| status["vms"].as_array().unwrap().iter().filter_map(|vm| vm[name].as_u64()).sum::<u64>();
    println!("{rounds} rounds, {bytes} bytes verified, {:?}", Footprint::of(&daemon));
    println!("{preemptions} preemptions, {} hard resets, {} nexus losses", total("hard_resets"), total("nexus_losses"));
}

#[test]
fn memory_threads_and_descriptors_are_flat_after_1000_reconnects() {
    let (daemon, []) = rig(Disk);
    let come_and_go = |times| {
        for end in [Vm::power_off, Vm::quit, Vm::kill].iter().cycle().take(times) {
            let a = daemon.boot("a");
            a.send(write_disk(0, &[1; 4096])).good();
            end(a);
        }
        daemon.wait_until_absent("a");
    };
    come_and_go(50);
    let before = Footprint::of(&daemon);
    come_and_go(1000);
    wait_until("the last connection has been cleared away", || {
        let after = Footprint::of(&daemon);
        after.threads <= before.threads && after.descriptors <= before.descriptors && after.guest_mappings == 0
    });
    let after = Footprint::of(&daemon);
    println!("{before:?}\n{after:?}");
    assert!(after.kibibytes < before.kibibytes + 512);
}
