//! What happens on the bus, for the log and for `trace`. A reader never holds the bus up.

use std::collections::VecDeque;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use serde::{Deserialize, Serialize};

use crate::media::Name;
use crate::scsi::{Cdb, Result};

/// How many events wait for one reader before further ones are only counted.
const BACKLOG: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum EventKind {
    Command,
    Reservation,
    Lifecycle,
    Media,
    #[value(skip)]
    Missed,
}

/// The field names are the documented JSON.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Event {
    pub time: jiff::Timestamp,
    pub kind: EventKind,
    pub vm: Option<Name>,
    pub device: Option<Name>,
    pub text: String,
    #[serde(flatten)]
    pub command: Option<CommandDetails>,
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

impl Event {
    fn new(kind: EventKind, vm: Option<&Name>, device: Option<&Name>, text: String) -> Self {
        Self {
            time: jiff::Timestamp::now(),
            kind,
            vm: vm.cloned(),
            device: device.cloned(),
            text,
            command: None,
            count: None,
        }
    }

    /// Shows the command block only: data and parameter lists may hold secrets.
    pub(super) fn command(
        vm: &Name,
        device: &Name,
        cdb: &Cdb,
        name: Option<&str>,
        outcome: Result,
        reason: Option<String>,
    ) -> Self {
        let sense = outcome.err().and_then(|failure| failure.sense());
        let details = CommandDetails {
            opcode: cdb.opcode(),
            name: name.map_or_else(|| format!("UNKNOWN {:02X}h", cdb.opcode()), str::to_owned),
            cdb: hex::encode(cdb.significant()),
            status: outcome.err().map_or_else(|| "GOOD".to_owned(), |failure| failure.to_string()),
            sense: sense.map(|sense| sense.to_string()),
        };
        let because = sense.map(|sense| format!("{sense} {}", sense.words())).or(reason);
        let because = because.map_or_else(String::new, |words| format!(" ({words})"));
        let text = format!("{} [{}]: {}{because}", details.name, details.cdb, details.status);
        Self { command: Some(details), ..Self::new(EventKind::Command, Some(vm), Some(device), text) }
    }
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.vm, &self.device) {
            (Some(vm), Some(device)) => write!(f, "{vm} -> {device}: {}", self.text),
            (Some(name), None) | (None, Some(name)) => write!(f, "{name}: {}", self.text),
            (None, None) => f.write_str(&self.text),
        }
    }
}

/// An empty list lets everything through.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Filter {
    pub vms: Vec<Name>,
    pub devices: Vec<Name>,
    pub kinds: Vec<EventKind>,
}

impl Filter {
    fn passes(&self, event: &Event) -> bool {
        let by_vm = self.vms.is_empty() || event.vm.as_ref().is_some_and(|vm| self.vms.contains(vm));
        // An event without a device concerns them all.
        let by_device =
            self.devices.is_empty() || event.device.as_ref().is_none_or(|device| self.devices.contains(device));
        by_vm && by_device && (self.kinds.is_empty() || self.kinds.contains(&event.kind))
    }
}

pub struct Subscription {
    filter: Filter,
    backlog: Mutex<VecDeque<Event>>,
    arrived: Condvar,
}

impl Subscription {
    /// The events since the last call; none if `timeout` ran out first.
    pub fn take(&self, timeout: Duration) -> VecDeque<Event> {
        let mut backlog = self.backlog.lock();
        self.arrived.wait_while_for(&mut backlog, |backlog| backlog.is_empty(), timeout);
        std::mem::take(&mut backlog)
    }

    fn offer(&self, event: &Event) {
        let mut backlog = self.backlog.lock();
        if backlog.len() < BACKLOG {
            backlog.push_back(event.clone());
        } else {
            let count = 1 + backlog.split_off(BACKLOG).front().and_then(|missed| missed.count).unwrap_or(0);
            let text = format!("missed {count} events because the reader was too slow");
            backlog.push_back(Event { count: Some(count), ..Event::new(EventKind::Missed, None, None, text) });
        }
        self.arrived.notify_one();
    }
}

#[derive(Default)]
pub struct Events {
    subscriptions: Mutex<Vec<Arc<Subscription>>>,
    traced: AtomicBool,
}

impl Events {
    /// The subscription ends when it is dropped.
    pub fn subscribe(&self, filter: Filter) -> Arc<Subscription> {
        let subscription = Arc::new(Subscription { filter, backlog: Mutex::default(), arrived: Condvar::new() });
        let mut subscriptions = self.subscriptions.lock();
        subscriptions.retain(is_read);
        subscriptions.push(subscription.clone());
        self.traced.store(true, Ordering::Relaxed);
        subscription
    }

    pub(super) fn is_traced(&self) -> bool {
        self.traced.load(Ordering::Relaxed)
    }

    /// Passes an event to the readers. It is only made if there are any.
    pub fn trace(&self, event: impl FnOnce() -> Event) {
        if self.is_traced() {
            let event = event();
            let mut subscriptions = self.subscriptions.lock();
            subscriptions.retain(is_read);
            self.traced.store(!subscriptions.is_empty(), Ordering::Relaxed);
            subscriptions.iter().filter(|reader| reader.filter.passes(&event)).for_each(|reader| reader.offer(&event));
        }
    }

    /// Logs and traces an event. The log limits its lines by target, so a VM floods only its own.
    pub fn record(&self, kind: EventKind, vm: Option<&Name>, device: Option<&Name>, text: String) {
        let event = Event::new(kind, vm, device, text);
        log::info!(target: vm.map_or("operator", |name| name), "{event}");
        self.trace(|| event);
    }
}

fn is_read(subscription: &Arc<Subscription>) -> bool {
    Arc::strong_count(subscription) > 1
}

/// The stream as one unit writes to it.
#[derive(Clone)]
pub struct UnitEvents {
    pub all: Arc<Events>,
    pub device: Name,
}

impl UnitEvents {
    pub fn record(&self, kind: EventKind, initiator: &Name, text: String) {
        self.all.record(kind, Some(initiator), Some(&self.device), text);
    }
}
