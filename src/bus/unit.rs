//! A logical unit: running its commands one at a time.
//!
//! The gate is held briefly and the device while a command runs; the device is locked first.
//! A task leaves the queue only while its thread holds the device. So after an abort, taking the
//! device proves that no aborted command will touch the medium.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::aborts::Chore;
use super::faults::Faults;
use super::opcodes::{CommandSet, Server};
use super::saved_keys::SavedKeys;
use super::task::{Task, TaskSet};
use super::{Address, Event, Events, Roster};
use crate::device::models::Profile;
use crate::device::{Attentions, Device, Identity, Report};
use crate::media::{self, Folder, Name};
use crate::reservation::Reservations;
use crate::scsi::{Command, Failure, InitiatorId, Result, Sense};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Lun {
    pub number: u16,
    /// SeaBIOS would boot from a disk here sooner than from the guest's own virtio or NVMe disk.
    pub hidden_from_firmware: bool,
}

pub struct UnitParts {
    pub name: Name,
    pub address: Address,
    pub identity: Identity,
    pub device: Arc<Mutex<dyn Device>>,
    pub attentions: Arc<Attentions>,
    /// All LUNs of the unit's target.
    pub luns: Vec<Lun>,
}

/// What admission looks at.
pub(super) struct Gate {
    pub reservations: Reservations,
    pub saved_keys: Arc<SavedKeys>,
    pub tasks: TaskSet,
    pub chores: VecDeque<Chore>,
    pub faults: Faults,
}

pub struct Unit {
    pub name: Name,
    pub address: Address,
    pub identity: Identity,
    pub(super) luns: Vec<Lun>,
    /// The size of a disk, for its extents.
    pub(super) blocks: u64,
    pub(super) commands: CommandSet,
    pub(super) attentions: Arc<Attentions>,
    pub(super) roster: Arc<Roster>,
    pub(super) events: Arc<Events>,
    pub(super) gate: Mutex<Gate>,
    pub(super) device: Arc<Mutex<dyn Device>>,
    /// Wakes a runner that sits out a delay.
    pub(super) queue_changed: Condvar,
    /// Tells the executing command that it is aborted.
    pub(super) aborted: AtomicBool,
}

impl Unit {
    pub fn new(
        parts: UnitParts,
        roster: Arc<Roster>,
        events: Arc<Events>,
        state: Arc<dyn Folder>,
    ) -> media::Result<Self> {
        let UnitParts { name, address, identity, device, attentions, luns } = parts;
        let (saved_keys, persistent) = SavedKeys::load(state, &name, roster.clone())?;
        let gate = Gate {
            reservations: Reservations::new(&identity.profile.reservations, persistent),
            saved_keys: Arc::new(saved_keys),
            chores: VecDeque::new(),
            tasks: TaskSet::default(),
            faults: Faults::default(),
        };
        let commands = CommandSet::new(identity.profile, device.lock().opcodes());
        let blocks = match device.lock().report() {
            Report::Disk { size } => size / crate::device::disk::BLOCK,
            _ => 0,
        };
        Ok(Self {
            name,
            address,
            identity,
            luns,
            blocks,
            commands,
            attentions,
            roster,
            events,
            gate: Mutex::new(gate),
            device,
            queue_changed: Condvar::new(),
            aborted: AtomicBool::new(false),
        })
    }

    /// Waits for the executing command.
    pub fn device(&self) -> MutexGuard<'_, dyn Device> {
        self.seize().0
    }

    /// Both locks, with no chore outstanding.
    fn seize(&self) -> (MutexGuard<'_, dyn Device>, MutexGuard<'_, Gate>) {
        let mut device = self.device.lock();
        let mut gate = self.gate.lock();
        self.do_chores(&mut *device, &mut gate);
        (device, gate)
    }

    /// Works through the queue, other initiators' tasks included, which saves waking a thread for each.
    pub(super) fn run(&self) {
        while self.wait_for_task() {
            let (mut device, mut gate) = self.seize();
            let Ok(next) = self.next_task(&gate) else { continue };
            let Some(task) = gate.tasks.waiting.remove(next) else { continue };
            if let Some((_, Server::Bus(handler))) = self.commands.find(&task.cdb) {
                drop(device);
                self.serve_held(gate, task, handler);
            } else {
                self.execute(&mut *device, gate, task);
            }
        }
    }

    fn execute(&self, device: &mut dyn Device, mut gate: MutexGuard<'_, Gate>, mut task: Task) {
        let is_safe = self.check_still_safe(task.vm.id);
        gate.tasks.executing = Some(task.nexus());
        self.aborted.store(false, Ordering::Relaxed);
        drop(gate);
        let outcome = is_safe.and_then(|()| device.execute(&mut self.command(&mut task)));
        let outcome = match (outcome, self.end_task()) {
            (Err(Failure::Aborted), Some(verdict)) => Err(verdict),
            _ => outcome,
        };
        self.finish(task, outcome, None);
        device.settle();
        self.do_chores(device, &mut self.gate.lock());
    }

    /// Sits out an injected delay. Returns false, and resigns as the runner, if the queue is empty.
    fn wait_for_task(&self) -> bool {
        let mut gate = self.gate.lock();
        while let Err(Some(until)) = self.next_task(&gate) {
            self.queue_changed.wait_until(&mut gate, until);
        }
        gate.tasks.has_runner = !gate.tasks.waiting.is_empty();
        gate.tasks.has_runner
    }

    /// The place in the queue of the task to run now, or else when an injected delay next ends.
    /// On a disk a delayed task holds up only its own VM: fence agents test the unit before they fence.
    fn next_task(&self, gate: &Gate) -> std::result::Result<usize, Option<Instant>> {
        let keeps_one_order = self.identity.profile.device_type != Profile::DISK;
        let mut held: Vec<(InitiatorId, Instant)> = Vec::new();
        for (place, task) in gate.tasks.waiting.iter().enumerate() {
            if held.iter().any(|&(vm, _)| keeps_one_order || vm == task.vm.id) {
                continue;
            }
            match task.held_until.filter(|until| *until > Instant::now()) {
                Some(until) => held.push((task.vm.id, until)),
                None => return Ok(place),
            }
        }
        Err(held.into_iter().map(|(_, until)| until).min())
    }

    fn end_task(&self) -> Option<Failure> {
        let tasks = &mut self.gate.lock().tasks;
        tasks.executing = None;
        tasks.verdict.take()
    }

    /// Since a command was admitted, another VM may have changed what it would do.
    fn check_still_safe(&self, from: InitiatorId) -> Result {
        let is_urgent =
            |sense: &Sense| [Sense::MEDIUM_CHANGED, Sense::MODES_CHANGED, Sense::KEY_CHANGED].contains(sense);
        self.attentions.take(from, is_urgent).map_or(Ok(()), |sense| Err(sense.into()))
    }

    pub(super) fn command<'a>(&'a self, task: &'a mut Task) -> Command<'a> {
        Command { cdb: task.cdb, from: task.vm.id, data: task.request.data(), aborted: &self.aborted }
    }

    pub(super) fn finish(&self, task: Task, outcome: Result, reason: Option<String>) {
        self.events.trace(|| {
            let name = self.commands.find(&task.cdb).map(|(opcode, _)| opcode.name);
            Event::command(&task.vm.name, &self.name, &task.cdb, name, outcome, reason)
        });
        task.request.complete(outcome);
    }
}
