//! The two ends of a path (SAM-5, "Nexus").

/// The SCSI ID of a VM or a host.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct InitiatorId(pub u64);

/// A relative target port identifier.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct TargetPort(pub u16);

impl TargetPort {
    pub const FIRST: Self = Self(1);
}

/// An I_T nexus.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Nexus {
    pub initiator: InitiatorId,
    pub port: TargetPort,
}
