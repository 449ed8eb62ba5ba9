//! All reservations of one logical unit.

use super::classic::{Classic, ReserveRequest};
use super::conflict::Conflict;
use super::persistent::Persistent;
use super::rules::Rules;
use crate::scsi::{Access, Nexus, Result};

#[derive(Clone)]
pub struct Reservations {
    pub rules: &'static Rules,
    /// The blocks that extents can cover.
    pub capacity: u64,
    pub classic: Classic,
    pub persistent: Persistent,
}

impl Reservations {
    pub fn new(rules: &'static Rules, capacity: u64, persistent: Persistent) -> Self {
        Self { rules, capacity, classic: Classic::default(), persistent }
    }

    /// Why `from` may not send a command of this class, if it may not.
    pub fn conflict(&self, from: Nexus, access: &Access) -> Option<Conflict> {
        self.classic.conflict(from, access, self.rules).or_else(|| self.persistent.conflict(from, access))
    }

    /// Whether the whole unit is reserved, in either way.
    pub fn is_reserved(&self) -> bool {
        self.classic.unit.is_some() || self.persistent.reservation.is_some()
    }

    /// Those who hold the whole unit, in either way.
    pub fn holders(&self) -> Vec<Nexus> {
        let persistent = self.persistent.keys.keys().copied().filter(|nexus| self.persistent.is_holder(*nexus));
        self.classic.unit.map(|party| party.holder()).into_iter().chain(persistent).collect()
    }

    /// Everything that stands in anyone's way, each once.
    pub fn in_force(&self) -> Vec<Conflict> {
        let mut all: Vec<Conflict> = self.classic.unit.map(Conflict::Unit).into_iter().collect();
        for extent in &self.classic.extents {
            if !all.contains(&Conflict::Extent(extent.party)) {
                all.push(Conflict::Extent(extent.party));
            }
        }
        all.extend(self.persistent.reservation.map(Conflict::Persistent));
        all.extend((!self.persistent.keys.is_empty()).then_some(Conflict::Registrations));
        all
    }

    /// RESERVE from an admitted sender. While keys are registered it changes nothing.
    pub fn reserve(&mut self, request: ReserveRequest) -> Result {
        if self.persistent.keys.is_empty() {
            self.classic.reserve(request)?;
        }
        Ok(())
    }
}
