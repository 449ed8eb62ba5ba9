//! The tape drive's mode pages.

use super::drive::Drive;
use super::partitions::{plan_partitions, show_partitions};
use super::settings::{GUARD, NexusSettings, Settings};
use super::volume::Volume;
use crate::device::mode_pages::{ModePage, Modes, SelectableModes, Selected, mode_select, mode_sense};
use crate::device::models::DriveModel;
use crate::scsi::spc::{BlockDescriptor, ControlExtensionPage, InformationalExceptionsPage};
use crate::scsi::ssc::{
    ConfigurationExtensionPage, DataCompressionPage, DataProtectionPage, DeviceConfigurationPage, ErrorRecoveryPage,
    MediumConfigurationPage, MediumPartitionPage, TapeParameter,
};
use crate::scsi::{Command, Layout, Nexus, Result, Sense, mode_page};

const CRC_32C: u8 = 2;

/// The settings as one nexus sees them, and what the pages show of the drive and its cartridge.
#[derive(Clone)]
struct DriveModes {
    model: &'static DriveModel,
    settings: Settings,
    own: NexusSettings,
    loaded: bool,
    worm: bool,
    protected: bool,
    active_partition: usize,
    partitions: Vec<u64>,
}

impl Drive {
    fn modes(&self, nexus: Nexus) -> DriveModes {
        let volume = self.volume.as_ref();
        DriveModes {
            model: self.model,
            settings: self.settings.clone(),
            own: self.nexus_settings(nexus),
            loaded: volume.is_some(),
            worm: volume.is_some_and(|volume| volume.cartridge.label.worm),
            protected: volume.is_some_and(|volume| volume.cartridge.is_protected()),
            active_partition: volume.map_or(0, |volume| volume.partition),
            partitions: volume.map_or_else(Vec::new, Volume::partition_plan),
        }
    }

    pub(super) fn mode_sense<L>(&mut self, command: &mut Command, _any_size: L) -> Result {
        let current = self.modes(command.nexus);
        let default = DriveModes {
            settings: Settings::default(),
            own: NexusSettings::default(),
            partitions: vec![current.partitions.iter().sum()],
            ..current.clone()
        };
        mode_sense(command, &current, &default)
    }

    pub(super) fn mode_select<L>(&mut self, command: &mut Command, _any_size: L) -> Result {
        let (current, owner) = (self.modes(command.nexus), self.settings_owner(command.nexus));
        let wanted = mode_select(command, &current)?;
        let changes_shared = (&wanted.settings, &wanted.partitions) != (&current.settings, &current.partitions);
        if !changes_shared && wanted.own == current.own {
            return Ok(());
        }
        self.synchronize(command.nexus)?;
        self.nexus_settings.insert(owner, wanted.own);
        if changes_shared || owner.is_none() {
            self.settings = wanted.settings;
            if let Some(volume) = &mut self.volume {
                volume.planned_partitions = Some(wanted.partitions);
            }
            self.context.attentions.raise_for_others(command.nexus, Sense::MODES_CHANGED);
        }
        Ok(())
    }
}

impl Modes for DriveModes {
    fn pages(&self) -> impl Iterator<Item = &'static ModePage<Self>> {
        let pages = PAGES.iter().filter(|page| self.model.mode_pages.contains(&page.code));
        pages.map(
            |page| {
                if page.code == ONE_PARTITION.code && self.model.max_partitions == 1 { &ONE_PARTITION } else { page }
            },
        )
    }

    fn header(&self) -> (u8, u8) {
        let worm_type = self.model.worm_medium_type.filter(|_| self.worm);
        let medium_type = if self.loaded { worm_type.unwrap_or(self.model.medium_type) } else { 0 };
        (
            medium_type,
            TapeParameter { wp: self.protected, buffered_mode: self.settings.buffered_mode, speed: 0 }.to_bytes()[0],
        )
    }

    fn block_descriptor(&self) -> Vec<u8> {
        let density_code = if self.loaded { self.model.density.code } else { 0 };
        BlockDescriptor { density_code, blocks: 0, block_length: self.own.block_length }.to_bytes()
    }
}

impl SelectableModes for DriveModes {
    fn select_header(&mut self, device_specific: u8) -> bool {
        let TapeParameter { buffered_mode, speed, .. } = Layout::parse(&[device_specific]);
        self.settings.buffered_mode = buffered_mode;
        buffered_mode <= 2 && speed == 0
    }

    fn select_block_descriptor(&mut self, descriptor: &[u8]) -> Selected {
        const DEFAULT_DENSITY: u8 = 0x00;
        const SAME_DENSITY: u8 = 0x7F;
        let BlockDescriptor { density_code, blocks, block_length } = Layout::parse(descriptor);
        if ![DEFAULT_DENSITY, SAME_DENSITY, self.model.density.code].contains(&density_code) {
            return Err(BlockDescriptor::density_code);
        }
        // Settings are for the whole tape, not for a number of blocks.
        if blocks != 0 {
            return Err(BlockDescriptor::blocks);
        }
        if block_length != 0 && !self.model.block_lengths.contains(&block_length) {
            return Err(BlockDescriptor::block_length);
        }
        self.own.block_length = block_length;
        Ok(())
    }
}

const PAGES: &[ModePage<DriveModes>] = &[
    // There is no recovery to tune.
    ModePage::fixed(mode_page::ERROR_RECOVERY, |_| ErrorRecoveryPage {}.to_bytes()),
    ModePage::CONTROL,
    // Hosts may set the clock.
    ModePage::fixed(mode_page::CONTROL_EXTENSION, |_| ControlExtensionPage { scsip: true }.to_bytes()),
    DATA_PROTECTION,
    COMPRESSION,
    CONFIGURATION,
    CONFIGURATION_EXTENSION,
    PARTITIONS,
    // Hosts poll the TapeAlert log page instead.
    ModePage::fixed(mode_page::INFORMATIONAL_EXCEPTIONS, |_| InformationalExceptionsPage { dexcpt: true }.to_bytes()),
    // On WORM cartridges nothing may be overwritten, which the zeros in the restriction fields say.
    ModePage::fixed(mode_page::MEDIUM_CONFIGURATION, |modes| MediumConfigurationPage { wormm: modes.worm }.to_bytes()),
];

const DATA_PROTECTION: ModePage<DriveModes> = ModePage {
    changeable: DataProtectionPage::FIELDS,
    select: |DriveModes { own, .. }, page| {
        let DataProtectionPage { method, information_length, lbp_w, lbp_r } = Layout::parse(page);
        own.guard_method = match (method, information_length) {
            (0, 0) if lbp_w || lbp_r => return Err(DataProtectionPage::lbp_w),
            (0, 0) => false,
            (CRC_32C, GUARD) => true,
            (0 | CRC_32C, _) => return Err(DataProtectionPage::information_length),
            _ => return Err(DataProtectionPage::method),
        };
        (own.guard_writes, own.guard_reads) = (lbp_w, lbp_r);
        Ok(())
    },
    ..ModePage::fixed(mode_page::CONTROL_DATA_PROTECTION, |DriveModes { own, .. }| {
        let (method, information_length) = if own.guard_method { (CRC_32C, GUARD) } else { (0, 0) };
        DataProtectionPage { method, information_length, lbp_w: own.guard_writes, lbp_r: own.guard_reads }.to_bytes()
    })
};

const COMPRESSION: ModePage<DriveModes> = ModePage {
    changeable: &[DataCompressionPage::dce],
    select: |DriveModes { settings, .. }, page| {
        settings.compression = DataCompressionPage::parse(page).dce;
        Ok(())
    },
    ..ModePage::fixed(mode_page::DATA_COMPRESSION, |DriveModes { settings, .. }| {
        const UNREGISTERED: u32 = 0xFF;
        let (compression_algorithm, decompression_algorithm) = (UNREGISTERED, UNREGISTERED);
        DataCompressionPage {
            dce: settings.compression,
            dcc: true,
            dde: true,
            compression_algorithm,
            decompression_algorithm,
        }
        .to_bytes()
    })
};

const CONFIGURATION: ModePage<DriveModes> = ModePage {
    changeable: &[DeviceConfigurationPage::write_delay, DeviceConfigurationPage::compress],
    select: |DriveModes { settings, .. }, page| {
        DeviceConfigurationPage { write_delay: settings.write_delay, compress: settings.compression, .. } =
            Layout::parse(page);
        Ok(())
    },
    ..ModePage::fixed(mode_page::DEVICE_CONFIGURATION, |&DriveModes { ref settings, active_partition, .. }| {
        let (write_delay, compress) = (settings.write_delay, settings.compression);
        DeviceConfigurationPage { active_partition, write_delay, lois: true, eeg: true, compress }.to_bytes()
    })
};

const CONFIGURATION_EXTENSION: ModePage<DriveModes> = ModePage {
    changeable: &[ConfigurationExtensionPage::append_only, ConfigurationExtensionPage::pews],
    select: |DriveModes { settings, loaded, .. }, page| {
        let ConfigurationExtensionPage { append_only, pews, .. } = Layout::parse(page);
        // The mode would guard nothing if the host that it guards against could simply switch it off.
        if settings.append_only && !append_only && *loaded {
            return Err(ConfigurationExtensionPage::append_only);
        }
        (settings.append_only, settings.warning_size) = (append_only, pews);
        Ok(())
    },
    ..ModePage::fixed(mode_page::DEVICE_CONFIGURATION_EXTENSION, |DriveModes { settings, .. }| {
        const MARKS_END_OF_DATA: u8 = 2;
        ConfigurationExtensionPage {
            append_only: settings.append_only,
            short_erase_mode: MARKS_END_OF_DATA,
            pews: settings.warning_size,
        }
        .to_bytes()
    })
};

/// The bytes of the three sizes after the first.
const FURTHER_SIZES: usize = 6;

const PARTITIONS: ModePage<DriveModes> = ModePage {
    // Linux sends room for two sizes whatever the drive shows.
    optional: FURTHER_SIZES,
    changeable: {
        type Page = MediumPartitionPage;
        &[Page::additional, Page::fdp, Page::sdp, Page::idp, Page::psum, Page::units, Page::sizes]
    },
    select: |modes, page| {
        modes.partitions =
            plan_partitions(Layout::parse(page), modes.partitions.iter().sum(), modes.model.max_partitions)?;
        Ok(())
    },
    ..ModePage::fixed(mode_page::MEDIUM_PARTITION, |modes: &DriveModes| {
        show_partitions(&modes.partitions, modes.model.max_partitions).to_bytes()
    })
};

const ONE_PARTITION: ModePage<DriveModes> = ModePage::fixed(mode_page::MEDIUM_PARTITION, |modes| {
    (PARTITIONS.show)(modes)[..MediumPartitionPage::LENGTH - FURTHER_SIZES].to_vec()
});
