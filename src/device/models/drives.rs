//! The tape drives.

use std::ops::RangeInclusive;

use super::{MODE_SELECT, Model, PRIMARY, Profile, REPORT_OPCODES, SHARING, standard_attention};
use crate::device::tape::{Drive, DriveModes, logs, modes};
use crate::device::{log_pages, mode_pages};
use crate::reservation::{PersistentRules, Rules};
use crate::scsi::Sense;

pub struct DriveModel {
    pub profile: Profile,
    pub density: Density,
    /// Bytes on a cartridge, before compression.
    pub capacity: u64,
    pub block_lengths: RangeInclusive<usize>,
    pub medium_type: u8,
    /// `None` for a drive that takes no WORM cartridges.
    pub worm_medium_type: Option<u8>,
    pub max_partitions: usize,
    /// The service actions of READ POSITION.
    pub position_forms: &'static [u8],
    /// The block length and block protection have the mode page policy "per I_T nexus". All else is shared.
    pub settings_per_nexus: bool,
    pub mode_pages: &'static [mode_pages::Page<DriveModes>],
    pub log_pages: &'static [log_pages::Page<Drive>],
}

pub struct Density {
    pub code: u8,
    pub organization: &'static str,
    pub name: &'static str,
    pub description: &'static str,
    pub bits_per_mm: u64,
    pub tracks: u64,
    pub length_in_metres: u64,
}

impl Density {
    /// All three formats use half-inch tape.
    pub const WIDTH_IN_TENTHS_OF_MM: u64 = 127;
}

impl Model for DriveModel {
    const ALL: &'static [&'static Self] = &[&DLT_S4, &LTO_7, &M2488];

    fn profile(&self) -> &Profile {
        &self.profile
    }
}

/// REWIND, READ BLOCK LIMITS, READ, WRITE, WRITE FILEMARKS, SPACE, ERASE, LOAD UNLOAD, PREVENT ALLOW,
/// LOCATE(10), READ POSITION, READ BUFFER, LOG SELECT.
const STREAM: &[u8] = &[0x01, 0x05, 0x08, 0x0A, 0x10, 0x11, 0x19, 0x1B, 0x1E, 0x2B, 0x34, 0x3C, 0x4C];
/// VERIFY, REPORT DENSITY SUPPORT, READ and WRITE ATTRIBUTE, SET TIMESTAMP, READ MEDIA SERIAL NUMBER.
const SSC_2: &[u8] = &[0x13, 0x44, 0x8C, 0x8D, 0xA4, 0xAB];
/// FORMAT MEDIUM, SET CAPACITY, ALLOW OVERWRITE, SPACE(16), LOCATE(16), SECURITY PROTOCOL IN and OUT.
const SSC_4: &[u8] = &[0x04, 0x0B, 0x82, 0x91, 0x92, 0xA2, 0xB5];

/// The sequential-access device capabilities page, with WORM set.
const TAKES_WORM: (u8, &[u8]) = (0xB0, &[0x01, 0]);

const M2488: DriveModel = DriveModel {
    profile: Profile {
        name: "m2488",
        device_type: Profile::TAPE,
        vendor: "FUJITSU",
        product: "M2488   M2488",
        revision: "0100",
        version: 2,
        ignores_lun_bits: true,
        opcodes: &[PRIMARY, MODE_SELECT, STREAM],
        vital_product_data: &[],
        attention: |_| Sense::ANY_RESET,
        reservations: Rules {
            third_party_in_6: true,
            refuses_self_as_third_party: true,
            informs_outsiders: false,
            busy_before_conflict: true,
            reserve_synchronizes: true,
            ..Rules::SPC_4
        },
    },
    density: Density {
        code: 0x09,
        organization: "X3",
        name: "3490E",
        description: "3490E 36 track",
        bits_per_mm: 1491,
        tracks: 36,
        length_in_metres: 335,
    },
    capacity: 800_000_000,
    block_lengths: 1..=262_144,
    medium_type: 0x00,
    worm_medium_type: None,
    max_partitions: 1,
    position_forms: &[0, 1],
    settings_per_nexus: false,
    mode_pages: &[modes::ERROR_RECOVERY, modes::COMPRESSION, modes::CONFIGURATION],
    log_pages: &[logs::WRITE_ERRORS, logs::READ_ERRORS, logs::TAPE_CAPACITY],
};

const DLT_S4: DriveModel = DriveModel {
    profile: Profile {
        name: "dlt-s4",
        device_type: Profile::TAPE,
        vendor: "QUANTUM",
        product: "DLT-S4",
        revision: "0100",
        version: 4,
        ignores_lun_bits: false,
        opcodes: &[PRIMARY, SHARING, MODE_SELECT, REPORT_OPCODES, STREAM, SSC_2],
        vital_product_data: &[TAKES_WORM],
        attention: standard_attention,
        reservations: Rules {
            third_party_in_6: true,
            persistent: PersistentRules {
                register_and_move: true,
                preempted: Sense::RESERVATIONS_PREEMPTED,
                clear_tells_sender: true,
                lenient_release: true,
                ..PersistentRules::SPC_2
            },
            ..Rules::SPC_4
        },
    },
    density: Density {
        code: 0x4B,
        organization: "QUANTUM",
        name: "DLT-S4",
        description: "DLTtape S4",
        bits_per_mm: 10_079,
        tracks: 1280,
        length_in_metres: 640,
    },
    capacity: 800_000_000_000,
    block_lengths: 4..=0xFF_FFFC,
    medium_type: 0x88,
    worm_medium_type: Some(0x88),
    max_partitions: 1,
    position_forms: &[0, 1, 6],
    settings_per_nexus: false,
    mode_pages: &[
        modes::ERROR_RECOVERY,
        mode_pages::Page::CONTROL,
        mode_pages::Page::CONTROL_EXTENSION,
        modes::COMPRESSION,
        modes::CONFIGURATION,
        modes::ONE_PARTITION,
        mode_pages::Page::EXCEPTIONS,
        modes::MEDIUM_CONFIGURATION,
    ],
    log_pages: &[
        logs::WRITE_ERRORS,
        logs::READ_ERRORS,
        logs::SEQUENTIAL_ACCESS,
        logs::COMPRESSION,
        logs::TAPE_ALERT,
        logs::TAPE_CAPACITY,
    ],
};

const LTO_7: DriveModel = DriveModel {
    profile: Profile {
        name: "lto-7",
        device_type: Profile::TAPE,
        vendor: "IBM",
        product: "ULT3580-TD7",
        revision: "0100",
        version: 6,
        ignores_lun_bits: false,
        opcodes: &[PRIMARY, SHARING, MODE_SELECT, REPORT_OPCODES, STREAM, SSC_2, SSC_4],
        vital_product_data: &[TAKES_WORM],
        attention: standard_attention,
        reservations: Rules::SPC_4,
    },
    density: Density {
        code: 0x5C,
        organization: "LTO-CVE",
        name: "U-732",
        description: "Ultrium 7/32T",
        bits_per_mm: 19_107,
        tracks: 3584,
        length_in_metres: 960,
    },
    capacity: 6_000_000_000_000,
    block_lengths: 1..=8 << 20,
    medium_type: 0x78,
    worm_medium_type: Some(0x7C),
    max_partitions: 4,
    position_forms: &[0, 1, 6, 8],
    settings_per_nexus: true,
    mode_pages: &[
        modes::ERROR_RECOVERY,
        mode_pages::Page::CONTROL,
        mode_pages::Page::CONTROL_EXTENSION,
        modes::DATA_PROTECTION,
        modes::COMPRESSION,
        modes::CONFIGURATION,
        modes::CONFIGURATION_EXTENSION,
        modes::PARTITIONS,
        mode_pages::Page::EXCEPTIONS,
        modes::MEDIUM_CONFIGURATION,
    ],
    log_pages: &[
        logs::WRITE_ERRORS,
        logs::READ_ERRORS,
        logs::SEQUENTIAL_ACCESS,
        logs::DEVICE_STATUS,
        logs::ALERT_RESPONSE,
        logs::VOLUME_STATISTICS,
        logs::COMPRESSION,
        logs::TAPE_ALERT,
        logs::TAPE_CAPACITY,
    ],
};
