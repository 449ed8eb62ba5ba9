//! One VM's virtio-scsi adapter for as long as QEMU is connected: its rings, their workers, and
//! what their starts and stops mean for the bus.

use std::fs::File;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};
use std::{io, thread};

use virtio_queue::QueueT;

use super::control;
use super::hangup::Hangup;
use super::hotplug::Hotplug;
use super::lifecycle::{CONTROL_QUEUE, EVENT_QUEUE, FIRST_REQUEST_QUEUE, Lifecycle};
use super::memory::MemoryTable;
use super::request::{self, Path};
use super::ring::Ring;
use super::violation::{Result, Violation};
use super::workers::Workers;
use crate::bus::{Departure, InitiatorState, LifecycleEvent, Session};

/// All that vhost-user can name.
pub const QUEUES: usize = 256;

/// How long QEMU has to show that a reset was a power-off, or to share its memory.
const GRACE: Duration = Duration::from_secs(1);

pub struct Adapter {
    pub path: Arc<Path>,
    pub hangup: Arc<Hangup>,
    pub rings: Vec<Arc<Ring>>,
    pub memory: MemoryTable,
    control_workers: Arc<Workers>,
    pub request_workers: Arc<Workers>,
    lifecycle: Lifecycle,
    hotplug: Hotplug,
    pub wants_events: bool,
    grace_ends: Option<Instant>,
    /// The guest has tried to start the device.
    negotiated: bool,
    /// Why the VM's last connection was ended, until the device is reset. QEMU may come straight
    /// back with the same fault, and that must not be news each time.
    pub standing_fault: Option<String>,
}

impl Adapter {
    pub fn new(session: Arc<Session>, hangup: Arc<Hangup>) -> io::Result<Self> {
        let rings: Vec<Arc<Ring>> = (0..QUEUES).map(|index| Ring::new(index, hangup.clone())).collect();
        let (tells_apart, path) = (session.has_two_policies(), Arc::new(Path::new(session)));
        let workers = |rings: &[Arc<Ring>], handler| Workers::new(&path.session, rings, handler, &hangup);
        let request_workers = workers(&rings[FIRST_REQUEST_QUEUE..], request::handler(path.clone()))?;
        let control_workers =
            workers(&rings[..=CONTROL_QUEUE], control::handler(path.clone(), request_workers.clone()))?;
        Ok(Self {
            hotplug: Hotplug(path.session.units()),
            wants_events: false,
            path,
            hangup,
            rings,
            memory: MemoryTable::default(),
            control_workers,
            request_workers,
            lifecycle: Lifecycle::new(tells_apart),
            grace_ends: None,
            negotiated: false,
            standing_fault: None,
        })
    }

    pub fn ring(&self, index: u32) -> Result<Arc<Ring>> {
        self.rings.get(index as usize).cloned().ok_or(Violation::NoSuchRing(index))
    }

    /// The connection's own thread fills the event queue, so that has none.
    fn workers(&self, ring: &Ring) -> Option<&Arc<Workers>> {
        match ring.index {
            CONTROL_QUEUE => Some(&self.control_workers),
            FIRST_REQUEST_QUEUE.. => Some(&self.request_workers),
            _ => None,
        }
    }

    pub fn set_memory(&mut self, table: MemoryTable) {
        self.rings.iter().for_each(|ring| ring.state().memory = table.memory.clone());
        self.memory = table;
    }

    pub fn negotiate(&mut self) {
        if self.memory.is_empty() {
            self.grace_ends = Some(Instant::now() + GRACE);
        }
        self.negotiated = true;
    }

    pub fn enable(&self, ring: &Ring, enabled: bool) {
        ring.state().enabled = enabled;
        self.look_at(ring);
    }

    fn look_at(&self, ring: &Ring) {
        self.workers(ring).filter(|_| ring.is_started()).inspect(|workers| workers.look_at(ring));
    }

    fn replace_kick(&self, ring: &Ring, kick: Option<File>) {
        let mut state = ring.state();
        if let Some(workers) = self.workers(ring) {
            state.kick.iter().for_each(|old| workers.signals.remove_kick(old));
            kick.iter().for_each(|new| workers.signals.add_kick(new));
        }
        state.kick = kick;
    }

    /// A reboot is delivered before the first command that follows it can be taken.
    pub fn start(&mut self, ring: &Ring, kick: Option<File>) -> Result {
        let starts = kick.is_some() && !ring.is_started();
        self.replace_kick(ring, kick);
        if starts {
            let at = ring.state().position();
            let events = self.lifecycle.ring_starts(ring.index, at);
            self.path.is_firmware.store(self.lifecycle.is_firmware(), Ordering::Relaxed);
            self.report(events);
            ring.state().start()?;
            self.look_at(ring);
        }
        Ok(())
    }

    /// When this returns, guest memory is no longer touched for these rings.
    pub fn stop(&mut self, rings: &[Arc<Ring>]) {
        let started: Vec<&Arc<Ring>> = rings.iter().filter(|ring| ring.is_started()).collect();
        started.iter().for_each(|ring| ring.state().queue.set_ready(false));
        for ring in started {
            while !ring.state().is_drained() {
                // Again each time, for a request that had been taken but not yet queued.
                self.path.session.withdraw();
                thread::sleep(Duration::from_millis(1));
            }
            self.lifecycle.ring_stops(ring.index, ring.state().position());
            self.replace_kick(ring, None);
            self.report(None);
        }
    }

    /// A reconnection begins a session too, and there the guest has not been reset.
    pub fn new_session(&mut self) {
        if self.negotiated {
            self.reset();
        }
    }

    pub fn reset(&mut self) {
        self.stop(&self.rings.clone());
        for ring in &self.rings {
            let mut state = ring.state();
            (state.enabled, state.log) = (false, None);
        }
        // The next driver scans the bus.
        self.hotplug = Hotplug(self.path.session.units());
        if self.standing_fault.take().is_some() {
            self.report(Some(LifecycleEvent::Connected));
        }
        let event = self.lifecycle.device_resets();
        self.report(event);
        if self.lifecycle.is_undecided() {
            self.grace_ends = Some(Instant::now() + GRACE);
        }
    }

    pub fn report(&self, events: impl IntoIterator<Item = LifecycleEvent>) {
        let session = &self.path.session;
        for event in events {
            match event {
                LifecycleEvent::Connected if self.standing_fault.is_some() => {}
                LifecycleEvent::Rejoined if self.standing_fault.is_some() => {
                    session.report(LifecycleEvent::RejoinedAgain)
                }
                _ => session.report(event),
            }
        }
        session.report(LifecycleEvent::State(self.lifecycle.state()));
    }

    /// Returns whether to call this again soon, when the guest may have offered more buffers.
    pub fn announce_units(&mut self) -> bool {
        let ring = &self.rings[EVENT_QUEUE];
        if !self.wants_events || !ring.is_started() {
            return false;
        }
        let outcome = self.hotplug.catch_up(&self.path.session.units(), ring);
        matches!(outcome.inspect_err(|violation| self.hangup.hang_up(violation)), Ok(false))
    }

    /// When to call `time_out` if QEMU says nothing more.
    pub fn deadline(&self) -> Option<Instant> {
        self.grace_ends
    }

    pub fn time_out(&mut self) {
        self.grace_ends = None;
        let event = self.lifecycle.decide();
        self.report(event);
        self.insist_on_memory();
    }

    pub fn insist_on_memory(&self) {
        if self.negotiated && self.memory.is_empty() {
            self.hangup.hang_up(&Violation::NoSharedMemory);
        }
    }

    /// Ends everything after the socket has closed. Returns the fault that ended it, if one did.
    pub fn close(&mut self) -> Option<String> {
        self.stop(&self.rings.clone());
        self.control_workers.signals.stop();
        self.request_workers.signals.stop();
        // One of our threads may go on for long, running the commands of other VMs.
        self.set_memory(MemoryTable::default());
        self.rings.iter().for_each(|ring| ring.state().log = None);
        let fault = self.hangup.reason().map(str::to_owned);
        let departure = match (&fault, &self.standing_fault) {
            (None, _) => self.lifecycle.disconnects(),
            _ if !self.lifecycle.is_present() => None,
            (Some(_), None) => Some(LifecycleEvent::Departed(Departure::CutOff)),
            (Some(_), Some(_)) => Some(LifecycleEvent::CutOffAgain),
        };
        self.report(departure);
        if fault.is_none() || fault != self.standing_fault {
            self.path.session.report(LifecycleEvent::Disconnected(fault.clone()));
        }
        self.path.session.report(LifecycleEvent::State(InitiatorState::Absent));
        fault
    }
}
