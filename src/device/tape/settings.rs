//! What MODE SELECT can change.

/// The length of the CRC that protects a logical block.
pub const GUARD: usize = 4;

/// How blocks look to a host. A model may keep these for each I_T nexus.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct NexusSettings {
    /// 0 for variable blocks.
    pub block_length: usize,
    pub guard_method: bool,
    pub guard_writes: bool,
    pub guard_reads: bool,
}

/// What all hosts share.
#[derive(Clone, PartialEq)]
pub struct Settings {
    pub buffered_mode: u8,
    pub compression: bool,
    /// In tenths of a second; 0 is never.
    pub write_delay: u16,
    /// The programmable early warning, in megabytes before the early warning.
    pub warning_size: u16,
    pub append_only: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self { buffered_mode: 1, compression: true, write_delay: 100, warning_size: 0, append_only: false }
    }
}

impl Settings {
    pub fn warning_margin(&self) -> u64 {
        u64::from(self.warning_size) * 1_000_000
    }
}
