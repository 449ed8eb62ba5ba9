//! A command from its arrival to its status.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use super::command_set::Server;
use super::events::{Event, UnitEvents};
use super::initiator::Initiator;
use crate::scsi::{Cdb, Command, Nexus, Result, Transfer};

/// A command as the transport delivers it.
pub trait Request: Send {
    fn cdb(&self) -> Cdb;
    fn tag(&self) -> u64;
    /// Whether boot firmware sent it, and not an operating system.
    fn is_from_firmware(&self) -> bool;
    fn data(&mut self) -> &mut dyn Transfer;
    fn complete(self: Box<Self>, outcome: Result);
}

pub struct Task {
    pub initiator: Arc<Initiator>,
    pub id: TaskId,
    pub cdb: Cdb,
    pub request: Box<dyn Request>,
    /// What its unit makes of it. Without a name it is never admitted.
    pub name: Option<&'static str>,
    pub server: Server,
    pub is_reserved: bool,
    /// An injected delay.
    pub held_until: Option<Instant>,
}

impl Task {
    pub fn new(initiator: Arc<Initiator>, nexus: Nexus, request: Box<dyn Request>) -> Self {
        let (id, cdb) = (TaskId { nexus, tag: request.tag() }, request.cdb());
        Self { initiator, id, cdb, request, name: None, server: Server::Device, is_reserved: false, held_until: None }
    }

    pub fn command<'a>(&'a mut self, aborted: &'a AtomicBool) -> Command<'a> {
        Command {
            cdb: self.cdb,
            nexus: self.id.nexus,
            is_reserved: self.is_reserved,
            data: self.request.data(),
            aborted,
        }
    }

    /// `reason` tells a reader of the trace why it failed.
    pub fn finish(self, events: &UnitEvents, outcome: Result, reason: Option<String>) {
        events
            .all
            .trace(|| Event::command(&self.initiator.name, &events.device, &self.cdb, self.name, outcome, reason));
        self.request.complete(outcome);
    }
}

/// An I_T_L_Q nexus, within its unit.
#[derive(Clone, Copy)]
pub struct TaskId {
    pub nexus: Nexus,
    pub tag: u64,
}

impl TaskId {
    /// Without a tag, any task of the nexus.
    pub fn is(&self, nexus: Nexus, tag: Option<u64>) -> bool {
        self.nexus == nexus && tag.is_none_or(|tag| tag == self.tag)
    }
}
