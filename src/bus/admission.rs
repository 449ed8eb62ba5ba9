//! Whether a command may run: BUSY, reset attentions, conflicts, other attentions, in that order.

use std::time::Instant;

use parking_lot::MutexGuard;

use super::opcodes::{Handler, Server};
use super::task::Task;
use super::unit::Gate;
use super::{Effect, Unit, Vm};
use crate::reservation::Obstacle;
use crate::scsi::{Access, Cdb, Command, Failure, InitiatorId, Result, Sense};

/// The most commands that one VM can have waiting for one unit.
const MAX_WAITING: usize = 128;

/// A command that the bus answers itself, with the gate held so that nothing comes between
/// its admission and its effect.
pub(super) struct Call<'a> {
    pub unit: &'a Unit,
    pub vm: &'a Vm,
    pub gate: MutexGuard<'a, Gate>,
    pub command: Command<'a>,
    pub is_from_firmware: bool,
    pub before_waiting: &'a dyn Fn(),
}

impl Unit {
    pub(super) fn submit(&self, mut task: Task, before_waiting: &dyn Fn()) {
        const INQUIRY: u8 = 0x12;
        // Until a unit has answered INQUIRY, Linux takes it to be as old as the one that it found before.
        if self.identity.profile.ignores_lun_bits || task.cdb.opcode() == INQUIRY {
            task.cdb.0[1] &= 0x1F;
        }
        let mut gate = self.gate.lock();
        match self.admit(&mut gate, &mut task) {
            Err(failure) => self.conclude(gate, task, Err(failure)),
            Ok(Server::Bus(handler)) if task.held_until.is_none() => self.serve(gate, task, handler, before_waiting),
            Ok(_) if gate.tasks.count_from(task.vm.id) >= MAX_WAITING => {
                self.conclude(gate, task, Err(Failure::TaskSetFull))
            }
            Ok(_) => {
                gate.tasks.waiting.push_back(task);
                self.queue_changed.notify_all();
                if !std::mem::replace(&mut gate.tasks.has_runner, true) {
                    drop(gate);
                    before_waiting();
                    self.run();
                }
            }
        }
    }

    fn admit(&self, gate: &mut Gate, task: &mut Task) -> Result<Server> {
        self.check(gate, &task.vm, &task.cdb)?;
        let (opcode, server) = self.commands.find(&task.cdb).ok_or_else(|| self.commands.refusal(&task.cdb))?;
        opcode.check_reserved_bits(&task.cdb)?;
        match gate.faults.strike(&task.vm.name, task.cdb.opcode()) {
            Some(Effect::Busy) => return Err(Failure::Busy),
            Some(Effect::Sense(sense)) => return Err(sense.into()),
            Some(Effect::Delay(delay)) => task.held_until = Instant::now().checked_add(delay),
            None => {}
        }
        Ok(server)
    }

    pub(super) fn check(&self, gate: &Gate, vm: &Vm, cdb: &Cdb) -> Result {
        vm.check_link()?;
        let access = self.commands.access(cdb);
        if access == Access::Exempt {
            return Ok(());
        }
        let obstacle = gate.reservations.obstacle(vm.id, &access);
        if let Some(Obstacle::Unit(party)) = obstacle
            && self.identity.profile.reservations.busy_before_conflict
            && gate.tasks.count_from(party.holder()) > 0
        {
            return Err(Failure::Busy);
        }
        if let Some(reset) = self.attentions.take(vm.id, Sense::is_reset) {
            return Err(reset.into());
        }
        if obstacle.is_some() {
            return Err(Failure::Conflict);
        }
        // A device reports its deferred errors itself, with the residue of the command that meets one.
        let is_for_device = matches!(self.commands.find(cdb), Some((_, Server::Device)));
        self.attentions
            .take(vm.id, |sense| !(is_for_device && sense.is_deferred()))
            .map_or(Ok(()), |attention| Err(attention.into()))
    }

    /// Whether `from` may have the robot load or unload this unit.
    pub fn admits_robot(&self, from: InitiatorId) -> bool {
        self.gate.lock().reservations.obstacle(from, &Access::Write).is_none()
    }

    fn serve(&self, gate: MutexGuard<'_, Gate>, mut task: Task, handler: Handler, before_waiting: &dyn Fn()) {
        let (vm, is_from_firmware) = (task.vm.clone(), task.request.is_from_firmware());
        let command = self.command(&mut task);
        let mut call = Call { unit: self, vm: &vm, gate, command, is_from_firmware, before_waiting };
        let outcome = handler(&mut call);
        let reason = self.reason(&call.gate, &vm, &call.command.cdb, outcome);
        drop(call);
        self.finish(task, outcome, reason);
    }

    /// Serves one of the bus's own commands after an injected delay, in which much may have changed.
    pub(super) fn serve_held(&self, gate: MutexGuard<'_, Gate>, task: Task, handler: Handler) {
        match self.check(&gate, &task.vm, &task.cdb) {
            Ok(()) => self.serve(gate, task, handler, &|| {}),
            refused => self.conclude(gate, task, refused),
        }
    }

    fn conclude(&self, gate: MutexGuard<'_, Gate>, task: Task, outcome: Result) {
        let reason = self.reason(&gate, &task.vm, &task.cdb, outcome);
        drop(gate);
        self.finish(task, outcome, reason);
    }

    /// Whose reservation is behind a conflict or a BUSY, for the trace.
    fn reason(&self, gate: &Gate, vm: &Vm, cdb: &Cdb, outcome: Result) -> Option<String> {
        if !matches!(outcome, Err(Failure::Conflict | Failure::Busy)) || !self.events.is_traced() {
            return None;
        }
        match gate.reservations.obstacle(vm.id, &self.commands.access(cdb)) {
            Some(obstacle) => Some(gate.describe(obstacle)),
            None if outcome == Err(Failure::Busy) => Some("an injected fault".to_owned()),
            None => Some(format!("its key or claim does not fit; in force: {}", gate.summarize_reservations())),
        }
    }
}
