//! PREVENT ALLOW MEDIUM REMOVAL.

use std::collections::BTreeSet;

use super::reset::Reset;
use crate::scsi::spc::PreventAllow;
use crate::scsi::{Command, Nexus, Result};

/// The nexuses that prevent medium removal.
#[derive(Default)]
pub struct Prevention(BTreeSet<Nexus>);

impl Prevention {
    pub fn set(&mut self, command: &Command, cdb: PreventAllow) -> Result {
        match cdb.prevent {
            true => self.0.insert(command.nexus),
            false => self.0.remove(&command.nexus),
        };
        Ok(())
    }

    pub fn lift(&mut self, nexus: Nexus) {
        self.0.remove(&nexus);
    }

    pub fn reset(&mut self, reset: Reset) {
        match reset {
            Reset::NexusLoss(nexus) => self.lift(nexus),
            _ => self.0.clear(),
        }
    }

    pub fn holders(&self) -> Vec<Nexus> {
        self.0.iter().copied().collect()
    }

    pub fn is_active(&self) -> bool {
        !self.0.is_empty()
    }
}
