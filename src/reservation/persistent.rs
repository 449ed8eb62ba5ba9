//! The state of persistent reservations, and whom it lets through (SPC-4 5.13).

use std::collections::BTreeMap;

use super::conflict::Conflict;
use super::types::Reservation;
use crate::scsi::{Access, Nexus, Sense};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Persistent {
    pub generation: u32,
    /// The state outlives a loss of power.
    pub aptpl: bool,
    pub keys: BTreeMap<Nexus, u64>,
    pub reservation: Option<Reservation>,
}

/// What a change of state asks of the bus.
#[derive(Debug, Default)]
pub struct Effects {
    pub attentions: Vec<(Nexus, Sense)>,
    /// Nexuses whose commands are to be aborted.
    pub fenced: Vec<Nexus>,
    /// Those whose keys a preemption has removed.
    pub victims: Vec<Nexus>,
    /// A preemption has taken the reservation over.
    pub takes_over: bool,
}

impl Persistent {
    pub(super) fn is_holder(&self, nexus: Nexus) -> bool {
        self.reservation.is_some_and(|reservation| match reservation.holder {
            Some(holder) => holder == nexus,
            None => self.keys.contains_key(&nexus),
        })
    }

    /// The key that the reservation is reported and preempted under.
    pub(super) fn holder_key(&self) -> Option<u64> {
        let holder = self.reservation?.holder;
        Some(holder.and_then(|id| self.keys.get(&id).copied()).unwrap_or(0))
    }

    pub(super) fn conflict(&self, from: Nexus, access: &Access) -> Option<Conflict> {
        let classic = matches!(access, Access::Reserve | Access::Release);
        let Some(reservation) = self.reservation else {
            return (classic && !self.keys.is_empty()).then_some(Conflict::Registrations);
        };
        let insider = self.is_holder(from) || reservation.kind.admits_registrants() && self.keys.contains_key(&from);
        let open_to_all = match access {
            Access::Exempt | Access::Inform | Access::Probe | Access::Persistent => true,
            Access::Read | Access::ReadBlocks(_) => reservation.kind.lets_outsiders_read(),
            Access::Write | Access::WriteBlocks(_) | Access::Reserve | Access::Release => false,
        };
        (!insider && !open_to_all).then_some(Conflict::Persistent(reservation))
    }

    /// What is left after a loss of power.
    pub fn after_power_loss(&self) -> Self {
        match self.aptpl {
            true => Self { generation: 0, ..self.clone() },
            false => Self::default(),
        }
    }
}
