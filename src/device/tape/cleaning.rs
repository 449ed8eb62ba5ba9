//! Cleaning cartridges.

use std::collections::BTreeSet;

use crate::device::alerts::Alerts;
use crate::media::Cartridge;
use crate::scsi::{Nexus, Result, Sense};

/// How a cleaning went. It takes no time, so each nexus's next poll is shown it instead.
pub struct Cleaning {
    outcome: Sense,
    told: BTreeSet<Nexus>,
}

impl Cleaning {
    /// Spends one use of a cleaning cartridge.
    pub fn with(mut cartridge: Cartridge, cleanings_left: u8, alerts: &mut Alerts) -> Self {
        alerts.raise(Alerts::CLEANING_MEDIUM);
        let outcome = match cleanings_left.checked_sub(1) {
            Some(left) => {
                // A full disk costs the count, and not the cleaning.
                _ = cartridge.label.update(|label| label.cleanings_left = Some(left));
                alerts.lower([Alerts::CLEAN_NOW, Alerts::CLEAN_PERIODIC]);
                Sense::CLEANING
            }
            None => {
                alerts.raise(Alerts::CLEANING_MEDIUM_EXPIRED);
                Sense::CLEANING_FAILED
            }
        };
        Self { outcome, told: BTreeSet::new() }
    }

    pub fn tell(&mut self, nexus: Nexus) -> Result {
        if self.told.insert(nexus) { Err(self.outcome.into()) } else { Ok(()) }
    }
}
