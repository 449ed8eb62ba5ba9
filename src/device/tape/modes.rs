//! The tape drive's settings and mode pages (SSC-4 8.3).

use super::Drive;
use super::format::{select_partitions, show_partitions};
use crate::device::mode_pages::{self, Modes, Page};
use crate::device::models::DriveModel;
use crate::scsi::{Command, Fields, InitiatorId, Put, Result, Sense};

/// The length of the CRC-32C that protects a logical block.
pub(super) const GUARD: usize = 4;
const CRC_32C: u8 = 2;

/// How blocks look to a host. A model may keep these for each I_T nexus.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct NexusSettings {
    /// 0 for variable blocks.
    pub block_length: usize,
    pub guard_method: bool,
    pub guard_writes: bool,
    pub guard_reads: bool,
}

/// What all hosts share.
#[derive(Clone, PartialEq)]
pub(super) struct Settings {
    pub buffered_mode: u8,
    pub compression: bool,
    /// In tenths of a second; 0 is never.
    pub write_delay: u16,
    /// The programmable early warning, in megabytes before the early warning.
    warning_size: u16,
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

/// The settings, and what the pages show of the drive and its cartridge.
#[derive(Clone)]
pub struct DriveModes {
    pub(super) model: &'static DriveModel,
    settings: Settings,
    own: NexusSettings,
    loaded: bool,
    worm: bool,
    protected: bool,
    active_partition: usize,
    /// As planned, or else as they are.
    pub(super) partitions: Vec<u64>,
}

impl Drive {
    fn settings_owner(&self, from: InitiatorId) -> Option<InitiatorId> {
        self.model.settings_per_nexus.then_some(from)
    }

    pub(super) fn nexus_settings(&self, from: InitiatorId) -> NexusSettings {
        self.nexus_settings.get(&self.settings_owner(from)).copied().unwrap_or_default()
    }

    pub(super) fn modes(&self, from: InitiatorId) -> DriveModes {
        let tape = self.tape.as_ref();
        let label = tape.map(|tape| &*tape.cartridge.label);
        let actual = label.iter().flat_map(|label| &label.partitions).map(|partition| partition.capacity);
        let planned = tape.and_then(|tape| tape.planned_partitions.clone());
        DriveModes {
            model: self.model,
            settings: self.settings.clone(),
            own: self.nexus_settings(from),
            loaded: tape.is_some(),
            worm: label.is_some_and(|label| label.worm),
            protected: tape.is_some_and(|tape| tape.cartridge.is_protected()),
            active_partition: tape.map_or(0, |tape| tape.partition),
            partitions: planned.unwrap_or_else(|| actual.collect()),
        }
    }

    pub(super) fn mode_sense(&mut self, command: &mut Command) -> Result {
        let current = self.modes(command.from);
        let default = DriveModes {
            settings: Settings::default(),
            own: NexusSettings::default(),
            partitions: vec![current.partitions.iter().sum()],
            ..current.clone()
        };
        mode_pages::sense(command, &current, &default)
    }

    pub(super) fn mode_select(&mut self, command: &mut Command) -> Result {
        let current = self.modes(command.from);
        let wanted = mode_pages::select(command, &current)?;
        let owner = self.settings_owner(command.from);
        let changes_shared = (&wanted.settings, &wanted.partitions) != (&current.settings, &current.partitions);
        if !changes_shared && wanted.own == current.own {
            return Ok(());
        }
        self.synchronize(command.from)?;
        self.nexus_settings.insert(owner, wanted.own);
        if !changes_shared && owner.is_some() {
            return Ok(());
        }
        self.settings = wanted.settings;
        if let Some(tape) = &mut self.tape {
            tape.planned_partitions = Some(wanted.partitions);
        }
        self.around.attentions.raise_for_others(command.from, Sense::MODES_CHANGED);
        Ok(())
    }
}

impl Modes for DriveModes {
    fn pages(&self) -> &'static [Page<Self>] {
        self.model.mode_pages
    }

    fn header(&self) -> [u8; 2] {
        let worm_type = self.model.worm_medium_type.filter(|_| self.worm);
        let medium_type = if self.loaded { worm_type.unwrap_or(self.model.medium_type) } else { 0 };
        [medium_type, u8::from(self.protected) << 7 | self.settings.buffered_mode << 4]
    }

    fn block_descriptor(&self) -> Option<[u8; 8]> {
        let mut descriptor = [0; 8];
        descriptor[0] = if self.loaded { self.model.density.code } else { 0 };
        descriptor.put(5..8, self.own.block_length as u64);
        Some(descriptor)
    }

    fn select_header(&mut self, device_specific: u8) -> bool {
        let speed = device_specific & 0x0F;
        self.settings.buffered_mode = device_specific >> 4 & 0x07;
        self.settings.buffered_mode <= 2 && speed == 0
    }

    fn select_block_descriptor(&mut self, descriptor: &[u8]) -> std::result::Result<(), usize> {
        const DEFAULT_DENSITY: u8 = 0x00;
        const SAME_DENSITY: u8 = 0x7F;
        if ![DEFAULT_DENSITY, SAME_DENSITY, self.model.density.code].contains(&descriptor[0]) {
            return Err(0);
        }
        // Settings are for the whole tape, not for a number of blocks.
        if descriptor.count(1..4) != 0 {
            return Err(1);
        }
        let length = descriptor.count(5..8);
        if length != 0 && !self.model.block_lengths.contains(&length) {
            return Err(5);
        }
        self.own.block_length = length;
        Ok(())
    }
}

/// There is no recovery to tune.
pub const ERROR_RECOVERY: Page<DriveModes> = Page::fixed(0x01, 12, |_, _| {});

pub const DATA_PROTECTION: Page<DriveModes> = Page {
    subpage: 0xF0,
    changeable: &[(4, 0xFF), (5, 0x3F), (6, 0xC0)],
    select: |DriveModes { own, .. }, page| {
        own.guard_method = match (page[4], usize::from(page[5])) {
            (0, 0) if page[6] != 0 => return Err(6),
            (0, 0) => false,
            (CRC_32C, GUARD) => true,
            (0 | CRC_32C, _) => return Err(5),
            _ => return Err(4),
        };
        (own.guard_writes, own.guard_reads) = (page.bit(6, 7), page.bit(6, 6));
        Ok(())
    },
    ..Page::fixed(0x0A, 32, |DriveModes { own, .. }, page| {
        if own.guard_method {
            page[4..6].copy_from_slice(&[CRC_32C, GUARD as u8]);
        }
        page.put_bit(6, 7, own.guard_writes);
        page.put_bit(6, 6, own.guard_reads);
    })
};

pub const COMPRESSION: Page<DriveModes> = Page {
    changeable: &[(2, 0x80)],
    select: |DriveModes { settings, .. }, page| {
        settings.compression = page.bit(2, 7);
        Ok(())
    },
    ..Page::fixed(0x0F, 16, |DriveModes { settings, .. }, page| {
        const CAPABLE: u8 = 0x40;
        const DECOMPRESSES: u8 = 0x80;
        const UNREGISTERED_ALGORITHM: u64 = 0xFF;
        page[2..4].copy_from_slice(&[CAPABLE, DECOMPRESSES]);
        page.put_bit(2, 7, settings.compression);
        page.put(4..8, UNREGISTERED_ALGORITHM);
        page.put(8..12, UNREGISTERED_ALGORITHM);
    })
};

pub const CONFIGURATION: Page<DriveModes> = Page {
    changeable: &[(6, 0xFF), (7, 0xFF), (14, 0x01)],
    select: |DriveModes { settings, .. }, page| {
        (settings.write_delay, settings.compression) = (page.word(6), page.bit(14, 0));
        Ok(())
    },
    ..Page::fixed(0x10, 16, |modes: &DriveModes, page| {
        const HAS_OBJECT_IDENTIFIERS: u8 = 0x40;
        const MARKS_END_OF_DATA: u8 = 0x10;
        page[3] = modes.active_partition as u8;
        page.put(6..8, modes.settings.write_delay.into());
        page[8] = HAS_OBJECT_IDENTIFIERS;
        page[10] = MARKS_END_OF_DATA;
        page.put_bit(14, 0, modes.settings.compression);
    })
};

pub const CONFIGURATION_EXTENSION: Page<DriveModes> = Page {
    subpage: 0x01,
    changeable: &[(5, 0x10), (6, 0xFF), (7, 0xFF)],
    select: |DriveModes { settings, loaded, .. }, page| {
        // The mode would guard nothing if the host that it guards against could simply switch it off.
        if settings.append_only && !page.bit(5, 4) && *loaded {
            return Err(5);
        }
        (settings.append_only, settings.warning_size) = (page.bit(5, 4), page.word(6));
        Ok(())
    },
    ..Page::fixed(0x10, 32, |DriveModes { settings, .. }, page| {
        const SHORT_ERASE_MARKS_END_OF_DATA: u8 = 0x02;
        page[5] = SHORT_ERASE_MARKS_END_OF_DATA;
        page.put_bit(5, 4, settings.append_only);
        page.put(6..8, settings.warning_size.into());
    })
};

pub const ONE_PARTITION: Page<DriveModes> = Page::fixed(0x11, 10, show_partitions);

pub const PARTITIONS: Page<DriveModes> = Page {
    // Linux sends room for two sizes whatever the drive shows.
    shortest: 10,
    changeable: &[
        (3, 0xFF),
        (4, 0xF8),
        (6, 0x0F),
        (8, 0xFF),
        (9, 0xFF),
        (10, 0xFF),
        (11, 0xFF),
        (12, 0xFF),
        (13, 0xFF),
        (14, 0xFF),
        (15, 0xFF),
    ],
    select: select_partitions,
    ..Page::fixed(0x11, 16, show_partitions)
};

/// On WORM cartridges nothing may be overwritten, which the zeros in the restriction fields say.
pub const MEDIUM_CONFIGURATION: Page<DriveModes> = Page::fixed(0x1D, 32, |modes, page| page.put_bit(2, 0, modes.worm));
