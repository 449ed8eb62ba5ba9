//! Commands on their way through a unit.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;

use super::Vm;
use crate::scsi::{Cdb, Failure, InitiatorId, Result, Transfer};

/// A command as the transport delivers it.
pub trait Request: Send {
    fn cdb(&self) -> Cdb;
    fn tag(&self) -> u64;
    /// Whether boot firmware sent it, and not an operating system.
    fn is_from_firmware(&self) -> bool;
    fn data(&mut self) -> &mut dyn Transfer;
    fn complete(self: Box<Self>, outcome: Result);
}

/// Task management. A tag names one of the sender's tasks, and `None` all of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Function {
    Abort(Option<u64>),
    Query(Option<u64>),
    ClearTaskSet,
    ResetUnit,
    ResetNexus,
}

pub struct Task {
    pub vm: Arc<Vm>,
    pub cdb: Cdb,
    pub request: Box<dyn Request>,
    /// An injected delay.
    pub held_until: Option<Instant>,
}

impl Task {
    pub fn new(vm: Arc<Vm>, request: Box<dyn Request>) -> Self {
        Self { vm, cdb: request.cdb(), request, held_until: None }
    }

    pub fn nexus(&self) -> Nexus {
        Nexus { initiator: self.vm.id, tag: self.request.tag() }
    }
}

#[derive(Clone, Copy)]
pub struct Nexus {
    pub initiator: InitiatorId,
    pub tag: u64,
}

impl Nexus {
    pub fn is(&self, initiator: InitiatorId, tag: Option<u64>) -> bool {
        self.initiator == initiator && tag.is_none_or(|tag| tag == self.tag)
    }
}

/// The commands that a unit has admitted and not finished.
#[derive(Default)]
pub struct TaskSet {
    pub waiting: VecDeque<Task>,
    pub executing: Option<Nexus>,
    /// How the executing command ends if it notices that it is aborted.
    pub verdict: Option<Failure>,
    /// Some thread is working through `waiting`.
    pub has_runner: bool,
}

impl TaskSet {
    pub fn all(&self) -> impl Iterator<Item = Nexus> {
        self.executing.into_iter().chain(self.waiting.iter().map(Task::nexus))
    }

    /// Whether a command is executing that nobody has aborted.
    pub fn runs_on(&self) -> bool {
        self.executing.is_some() && self.verdict.is_none()
    }

    pub fn count_from(&self, initiator: InitiatorId) -> usize {
        self.all().filter(|nexus| nexus.initiator == initiator).count()
    }
}
