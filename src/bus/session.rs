//! All that a transport needs of the bus: open a nexus, submit a task, manage tasks, report an event.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::events::EventKind;
use super::initiator::{Departure, Initiator, InitiatorState};
use super::primary::answer_for_absent_unit;
use super::router::{Bus, Topology};
use super::task::{Request, Task, TaskId};
use super::unit::Address;
use crate::device::{Notice, Reset};
use crate::media::Name;
use crate::scsi::{Failure, Nexus, Result, Sense, TargetPort};

/// SAM-5, "Task management functions". A tag names one of the sender's tasks, and `None` all of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Function {
    Abort(Option<u64>),
    Query(Option<u64>),
    ClearTaskSet,
    ResetUnit,
    ResetNexus,
}

/// What a transport can tell of its initiator's life.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum LifecycleEvent {
    Connected,
    State(InitiatorState),
    /// It runs a new system, which believes nothing about the devices.
    Booted,
    /// A driver has started. A new one scans the bus next; one that wakes from a suspend does not.
    DriverStarted,
    /// It was running before it connected.
    Rejoined,
    Departed(Departure),
    /// What the last `DriverStopped` turned out to be.
    Explained(Departure),
    /// With the fault for which the daemon ended the connection, if it did.
    Disconnected(Option<String>),
    /// Like `Rejoined` and a departure, for an initiator that keeps coming back with the same fault.
    /// Neither is logged, and nobody else is disturbed.
    RejoinedAgain,
    CutOffAgain,
}

/// A transport's use of one I_T nexus.
pub struct Session {
    bus: Arc<Bus>,
    initiator: Arc<Initiator>,
    nexus: Nexus,
    /// A scan of the bus would now show that the driver is a new one.
    may_scan: AtomicBool,
}

impl Session {
    /// Commands fail as over a cut link unless the initiator has a path to this port.
    pub fn open(bus: Arc<Bus>, initiator: Arc<Initiator>, port: TargetPort) -> Self {
        Self { bus, nexus: Nexus { initiator: initiator.id, port }, initiator, may_scan: AtomicBool::new(false) }
    }

    pub fn name(&self) -> &Name {
        &self.initiator.name
    }

    /// Whether a reset and a power-off lead to different events.
    pub fn has_two_policies(&self) -> bool {
        self.initiator.on_reset != self.initiator.on_power_off
    }

    /// How many calls can be waiting at once: on each unit, one that runs its tasks and one that fences it.
    pub fn max_waiting(&self) -> usize {
        2 * self.bus.topology.load().units.len()
    }

    /// Takes a request, and often runs it on this thread. `before_waiting` is called before
    /// anything that may take long, so that the caller can pass its other duties on.
    pub fn submit(&self, address: Address, mut request: Box<dyn Request>, before_waiting: &dyn Fn()) {
        let unit = self.bus.topology.load().units.get(&address).cloned();
        if let Some(unit) = unit {
            return unit.submit(Task::new(self.initiator.clone(), self.nexus, request), before_waiting);
        }
        let topology = self.bus.topology();
        let reached = self.reach(&topology, address.target);
        // Only a scan asks for a target that is not there.
        if reached == Err(Failure::NoSuchTarget) && self.may_scan.swap(false, Ordering::SeqCst) {
            before_waiting();
            self.report(LifecycleEvent::Booted);
        }
        let outcome =
            reached.and_then(|()| answer_for_absent_unit(self.nexus, &mut *request, &topology.luns(address.target)));
        request.complete(outcome);
    }

    fn reach(&self, topology: &Topology, target: u8) -> Result {
        topology.target(target).next().ok_or(Failure::NoSuchTarget)?;
        self.initiator.check_link(self.nexus)
    }

    /// Returns whether a query found its task.
    pub fn manage(&self, address: Address, function: Function) -> Result<bool> {
        let (topology, nexus, by) = (self.bus.topology(), self.nexus, Some(&*self.initiator));
        self.reach(&topology, address.target)?;
        let unit = || topology.units.get(&address).ok_or(Sense::NO_SUCH_UNIT);
        let abort = |words: &str, status: &dyn Fn(TaskId) -> Option<Failure>| {
            unit().map(|unit| {
                self.bus.events.record(EventKind::Lifecycle, Some(self.name()), Some(unit.name()), words.to_owned());
                unit.tasks.abort(status);
                unit.tasks.wait_for_aborts();
            })
        };
        match function {
            Function::Query(tag) => {
                return Ok(unit()?.tasks.inspect(|tasks| tasks.all().any(|task| task.is(nexus, tag))));
            }
            Function::Abort(tag) => {
                let words = if tag.is_some() { "abort task" } else { "abort task set" };
                abort(words, &|task| task.is(nexus, tag).then_some(Failure::Aborted))?;
            }
            Function::ClearTaskSet => {
                abort("clear task set", &|task| {
                    Some(if task.nexus == nexus { Failure::Aborted } else { Failure::TaskAborted })
                })?;
            }
            Function::ResetUnit => self.bus.reset([&**unit()?], &[Reset::Unit], by, "logical unit reset"),
            Function::ResetNexus => {
                let cause = format!("I_T nexus reset of target {}", address.target);
                self.bus.reset(topology.target(address.target), &[Reset::NexusLoss(nexus)], by, &cause);
            }
        }
        Ok(false)
    }

    /// Hands the unfinished commands back with BUSY, because the transport is stopping.
    pub fn withdraw(&self) {
        let status = |task: TaskId| (task.nexus == self.nexus).then_some(Failure::Busy);
        self.bus.topology().units().for_each(|unit| unit.tasks.abort(status));
    }

    pub fn report(&self, event: LifecycleEvent) {
        use LifecycleEvent::*;
        let Self { bus, initiator, .. } = self;
        let say = |text: &str| bus.events.record(EventKind::Lifecycle, Some(&initiator.name), None, text.to_owned());
        if !matches!(event, State(_)) {
            self.may_scan.store(event == DriverStarted, Ordering::SeqCst);
        }
        match &event {
            Connected => say("connected"),
            State(state) => *initiator.state.lock() = *state,
            Booted | DriverStarted | RejoinedAgain => {}
            Rejoined => say("was running before it connected, so it must position a tape before writing"),
            Departed(departure) => bus.apply(initiator, initiator.policy(*departure), departure.words()),
            Explained(departure) => log::info!(target: &initiator.name, "{}: {}", initiator.name, departure.words()),
            Disconnected(None) => say("disconnected"),
            Disconnected(Some(fault)) => say(&format!("connection ended: {fault}")),
            CutOffAgain => bus.topology().units().for_each(|unit| {
                unit.begin_reset(Reset::NexusLoss(self.nexus));
                unit.tasks.wait_for_aborts();
            }),
        }
        match event {
            Rejoined | RejoinedAgain => bus.notify_all(Notice::Rejoined(initiator.id)),
            Booted | Departed(Departure::PowerOff) | Explained(Departure::PowerOff) => {
                bus.notify_all(Notice::Booted(initiator.id))
            }
            _ => {}
        }
    }
}
