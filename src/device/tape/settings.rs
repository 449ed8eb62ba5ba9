//! What MODE SELECT can change.

use crate::media::{crc32c, reed_solomon_crc};
use crate::scsi::spc::{DisconnectReconnectPage, InformationalExceptionsPage, PowerConditionPage};
use crate::scsi::ssc::{BehaviorPage, ErrorRecoveryPage, ProtectionMethod};

/// How blocks and exceptions look to a host. A model may keep these for each I_T nexus.
#[derive(Clone, Copy, PartialEq)]
pub struct NexusSettings {
    /// 0 for variable blocks.
    pub block_length: usize,
    pub protection: Option<ProtectionMethod>,
    pub guard_writes: bool,
    pub guard_reads: bool,
    pub disconnect: DisconnectReconnectPage,
    pub exceptions: InformationalExceptionsPage,
}

/// Values of MRIE.
pub const REPORT_NOTHING: u8 = 0;
pub const REPORT_IF_POSTING_ERRORS: u8 = 3;
pub const REPORT_ALWAYS: u8 = 4;

impl Default for NexusSettings {
    fn default() -> Self {
        Self {
            block_length: 0,
            protection: None,
            guard_writes: false,
            guard_reads: false,
            disconnect: Default::default(),
            exceptions: InformationalExceptionsPage { dexcpt: true, mrie: REPORT_ALWAYS, ..Default::default() },
        }
    }
}

impl NexusSettings {
    pub fn write_guard(&self) -> Option<ProtectionMethod> {
        self.protection.filter(|_| self.guard_writes)
    }

    pub fn read_guard(&self) -> Option<ProtectionMethod> {
        self.protection.filter(|_| self.guard_reads)
    }
}

/// The bytes that follow a protected block.
pub fn guard(method: ProtectionMethod, block: &[u8]) -> [u8; ProtectionMethod::LENGTH] {
    match method {
        ProtectionMethod::ReedSolomon => reed_solomon_crc(block).to_be_bytes(),
        ProtectionMethod::Crc32c => crc32c(block).to_le_bytes(),
    }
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
    pub requires_encryption: bool,
    /// The same, but only behind an encrypted block.
    pub stays_encrypted: bool,
    pub only_if_reserved: bool,
    pub hosts_set_clock: bool,
    pub recovery: ErrorRecoveryPage,
    pub behavior: BehaviorPage,
    /// These three concern a mechanism that is not there, and are only remembered.
    pub speed: u8,
    pub tamper_reads: u8,
    pub power: PowerConditionPage,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            buffered_mode: 1,
            compression: true,
            write_delay: 100,
            warning_size: 0,
            append_only: false,
            requires_encryption: false,
            stays_encrypted: false,
            only_if_reserved: false,
            hosts_set_clock: true,
            recovery: ErrorRecoveryPage {
                tb: true,
                eer: true,
                per: false,
                read_retries: u8::MAX,
                write_retries: u8::MAX,
            },
            behavior: BehaviorPage { clean_behavior: 1, unload_on_error: 0b01_01_01, ta10: true, ..Default::default() },
            speed: 0,
            tamper_reads: 0b10,
            power: PowerConditionPage { idle_c: true, idle_c_timer: 20 * 60 * 10 },
        }
    }
}

impl Settings {
    pub fn warning_margin(&self) -> u64 {
        u64::from(self.warning_size) * 1_000_000
    }
}
