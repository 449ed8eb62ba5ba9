//! The parties to a RESERVE.

use crate::scsi::{InitiatorId, Nexus};

/// Who made a reservation, and for whom.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Party {
    pub maker: Nexus,
    pub third_party: Option<InitiatorId>,
}

impl Party {
    /// A third party's ID counts on the port through which it was named.
    pub fn holder(&self) -> Nexus {
        Nexus { initiator: self.third_party.unwrap_or(self.maker.initiator), ..self.maker }
    }
}
