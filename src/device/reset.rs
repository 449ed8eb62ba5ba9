//! SAM-5, "Conditions resulting from SCSI events".

use crate::scsi::Nexus;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reset {
    PowerCycle,
    Hard,
    /// A target reset or a logical unit reset.
    Unit,
    NexusLoss(Nexus),
}
