//! A host and its sessions.
//!
//! A nexus is the host's name and a target port. It is not an ISID, which libiscsi draws anew for each login.
//! So a nexus can have several sessions on a target, and is lost there with the last.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use parking_lot::{Condvar, Mutex};

use super::budget::Budget;
use super::connection::Connection;
use crate::bus::{Bus, Initiator, InitiatorState, LifecycleEvent, Session};
use crate::scsi::{Sense, TargetPort};

const MAX_SESSIONS: usize = 64;

pub struct Host {
    /// By target port, from the first on.
    sessions: Vec<Arc<Session>>,
    pub budget: Budget,
    connections: Mutex<Vec<Arc<Connection>>>,
    /// Held through a login or a session's end, with all that they mean for the bus.
    turn: Mutex<()>,
    left: Condvar,
    /// It had lost all its sessions. If it scans the bus first thing, it has rebooted.
    pub may_scan: AtomicBool,
}

impl Host {
    pub fn new(bus: &Arc<Bus>, initiator: &Arc<Initiator>) -> Self {
        let sessions = initiator
            .nexuses()
            .map(|nexus| Arc::new(Session::open(bus.clone(), initiator.clone(), nexus.port)))
            .collect();
        let (budget, connections, turn, left, may_scan) = Default::default();
        Self { sessions, budget, connections, turn, left, may_scan }
    }

    pub fn session(&self, port: TargetPort) -> Option<&Arc<Session>> {
        self.sessions.get(usize::from(port.0 - TargetPort::FIRST.0))
    }

    pub fn connections(&self) -> Vec<Arc<Connection>> {
        self.connections.lock().clone()
    }

    /// Returns whether there is room for it. A session that it reinstates has ended by then (RFC 7143, 6.3.5).
    pub fn join(&self, new: &Arc<Connection>) -> bool {
        let mut turn = self.turn.lock();
        loop {
            let others = self.connections();
            let replaced =
                others.iter().filter(|old| old.shares_nexus_with(new) && old.isid == new.isid && new.target.is_some());
            replaced.for_each(|old| old.outbox.hang_up("a new login has reinstated it"));
            if !others.iter().any(|old| old.target == new.target && old.outbox.is_closed()) {
                break;
            }
            self.left.wait(&mut turn);
        }
        let others = self.connections();
        if others.len() >= MAX_SESSIONS {
            return false;
        }
        self.connections.lock().push(new.clone());
        let Some(target) = new.target else { return true };
        // The first session finds the attention of the nexus itself.
        if others.iter().any(|other| other.shares_nexus_with(new)) {
            let luns = new.session.units().into_keys().filter(|address| address.target == target);
            new.attentions.lock().extend(luns.map(|address| (address.lun, Sense::ANY_RESET)));
        }
        new.session.tell(format!("logged in to target {target}"));
        new.session.report(LifecycleEvent::State(InitiatorState::Running));
        true
    }

    /// `fault` is why it ends, unless by a logout. Its commands have ended.
    pub fn leave(&self, old: &Connection, fault: Option<&str>) {
        let _turn = self.turn.lock();
        self.connections.lock().retain(|other| !std::ptr::eq(&**other, old));
        self.left.notify_all();
        let Some(target) = old.target else { return };
        let others: Vec<_> = self.connections().into_iter().filter(|other| other.target.is_some()).collect();
        let words = fault
            .map_or_else(|| format!("logged out of target {target}"), |fault| format!("left target {target}: {fault}"));
        match others.iter().any(|other| other.shares_nexus_with(old)) {
            true => old.session.tell(words),
            false => old.session.lose_nexus(target, &words),
        }
        if others.iter().all(|other| other.port != old.port) {
            old.session.report(LifecycleEvent::State(InitiatorState::Absent));
        }
        self.may_scan.store(others.is_empty() && fault.is_some(), SeqCst);
        if others.is_empty() && fault.is_none() {
            old.session.report(LifecycleEvent::Restarted);
        }
    }

    /// Whether `connection` may move the tape at `lun` now. If not, ask again shortly.
    pub fn frees_tape(&self, connection: &Connection, lun: u16) -> bool {
        let is_rival =
            |other: &&Arc<Connection>| other.target == connection.target && !std::ptr::eq(&***other, connection);
        self.connections().iter().filter(is_rival).filter(|other| !other.yields(lun)).count() == 0
    }
}
