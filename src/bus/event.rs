//! One thing that has happened on the bus. The field names are the documented JSON.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::reservations_report::ReservationsReport;
use crate::device::Activity;
use crate::media::Name;
use crate::scsi::{Cdb, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum EventKind {
    Command,
    Reservation,
    Lifecycle,
    Media,
    Fault,
    #[value(skip)]
    Missed,
    /// The first line of a recording.
    #[value(skip)]
    State,
    /// Its last.
    #[value(skip)]
    End,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Event {
    pub time: jiff::Timestamp,
    pub kind: EventKind,
    pub vm: Option<Name>,
    /// Of a VM that has several.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub path: Option<u16>,
    pub device: Option<Name>,
    pub text: String,
    #[serde(flatten)]
    pub command: Option<CommandDetails>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub medium: Option<Activity>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub change: Option<Box<Change>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub life: Option<Turn>,
    /// The drive that a cartridge was taken from.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub emptied: Option<Name>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub count: Option<u64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CommandDetails {
    pub opcode: u8,
    pub name: String,
    pub cdb: String,
    pub status: String,
    pub sense: Option<String>,
}

/// What has happened to a unit's reservations, and how they stand now.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Change {
    pub cause: Cause,
    /// The other initiators whose keys a preemption has removed.
    pub victims: Vec<String>,
    pub now: ReservationsReport,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Cause {
    Register,
    Preempt,
    PreemptAndAbort,
    RefusedPreempt,
    OtherCommand,
    /// A nexus loss too.
    Reset,
    PowerCycle,
}

/// A turn in an initiator's life.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Turn {
    /// It has stopped, or has no link left.
    Lost,
    /// What ran on it is gone for good.
    Booted,
}

impl Event {
    pub fn new(kind: EventKind, vm: Option<&Name>, device: Option<&Name>, text: String) -> Self {
        let (path, command, medium, change, life, emptied, count) = Default::default();
        let (time, vm, device) = (jiff::Timestamp::now(), vm.cloned(), device.cloned());
        Self { time, kind, vm, path, device, text, command, medium, change, life, emptied, count }
    }

    pub fn missed(count: u64) -> Self {
        let text = format!("missed {count} events because the reader was too slow");
        Self { count: Some(count), ..Self::new(EventKind::Missed, None, None, text) }
    }

    /// Shows the command block only: data and parameter lists may hold secrets.
    pub(super) fn with_command(self, cdb: &Cdb, name: Option<&str>, outcome: Result, reason: Option<String>) -> Self {
        let sense = outcome.err().and_then(|failure| failure.sense());
        let details = CommandDetails {
            opcode: cdb.opcode(),
            name: name.map_or_else(|| format!("UNKNOWN {:02X}h", cdb.opcode()), str::to_owned),
            cdb: hex::encode(cdb.significant()),
            status: outcome.err().map_or_else(|| "GOOD".to_owned(), |failure| failure.to_string()),
            sense: sense.map(|sense| sense.to_string()),
        };
        let because: Vec<String> =
            sense.map(|sense| format!("{sense} {}", sense.words())).into_iter().chain(reason).collect();
        let because = if because.is_empty() { String::new() } else { format!(" ({})", because.join("; ")) };
        let text = format!("{} [{}]: {}{because}", details.name, details.cdb, details.status);
        Self { command: Some(details), text, ..self }
    }
}

/// "VM:PATH -> DEVICE: ", as far as there are such.
pub fn subject(vm: Option<&str>, path: Option<u16>, device: Option<&str>) -> String {
    let path = path.map(|path| format!(":{path}")).unwrap_or_default();
    match (vm, device) {
        (Some(vm), Some(device)) => format!("{vm}{path} -> {device}: "),
        (Some(name), None) | (None, Some(name)) => format!("{name}{path}: "),
        (None, None) => String::new(),
    }
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", subject(self.vm.as_deref(), self.path, self.device.as_deref()), self.text)
    }
}
