//! The tape drives.

use std::ops::RangeInclusive;

use super::profile::{MODE_SELECT, Model, PRIMARY, Profile, SPC_2, SPC_3, standard_attention};
use crate::reservation::{PersistentRules, Rules};
use crate::scsi::spc::DeviceType;
use crate::scsi::ssc::ReadPosition;
use crate::scsi::{Operation, PageCode, Sense, log_page, mode_page, op, vpd_page};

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
    pub mode_pages: &'static [PageCode],
    pub log_pages: &'static [PageCode],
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

const STREAM: &[Operation] = &[
    op::REWIND,
    op::READ_BLOCK_LIMITS,
    op::READ_6,
    op::WRITE_6,
    op::WRITE_FILEMARKS_6,
    op::SPACE_6,
    op::ERASE_6,
    op::LOAD_UNLOAD,
    op::PREVENT_ALLOW_MEDIUM_REMOVAL,
    op::LOCATE_10,
    op::READ_POSITION,
    op::READ_BUFFER,
    op::LOG_SELECT,
];
const SSC_2: &[Operation] = &[
    op::VERIFY_6,
    op::REPORT_DENSITY_SUPPORT,
    op::READ_ATTRIBUTE,
    op::WRITE_ATTRIBUTE,
    op::REPORT_TIMESTAMP,
    op::SET_TIMESTAMP,
    op::READ_MEDIA_SERIAL_NUMBER,
];
const SSC_4: &[Operation] = &[
    op::FORMAT_MEDIUM,
    op::SET_CAPACITY,
    op::ALLOW_OVERWRITE,
    op::SPACE_16,
    op::LOCATE_16,
    op::SECURITY_PROTOCOL_IN,
    op::SECURITY_PROTOCOL_OUT,
];

const M2488: DriveModel = DriveModel {
    profile: Profile {
        name: "m2488",
        device_type: DeviceType::Tape,
        vendor: "FUJITSU",
        product: "M2488   M2488",
        revision: "0100",
        version: 2,
        ignores_lun_bits: true,
        operations: &[PRIMARY, MODE_SELECT, STREAM],
        vpd_pages: &[],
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
    position_forms: &[ReadPosition::SHORT, ReadPosition::SHORT_VENDOR],
    settings_per_nexus: false,
    mode_pages: &[mode_page::ERROR_RECOVERY, mode_page::DATA_COMPRESSION, mode_page::DEVICE_CONFIGURATION],
    log_pages: &[log_page::WRITE_ERRORS, log_page::READ_ERRORS, log_page::TAPE_CAPACITY],
};

const DLT_S4: DriveModel = DriveModel {
    profile: Profile {
        name: "dlt-s4",
        device_type: DeviceType::Tape,
        vendor: "QUANTUM",
        product: "DLT-S4",
        revision: "0100",
        version: 4,
        ignores_lun_bits: false,
        operations: &[PRIMARY, SPC_2, MODE_SELECT, SPC_3, STREAM, SSC_2],
        vpd_pages: &[vpd_page::SEQUENTIAL_ACCESS_CAPABILITIES],
        attention: standard_attention,
        reservations: Rules {
            third_party_in_6: true,
            persistent: PersistentRules {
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
    position_forms: &[ReadPosition::SHORT, ReadPosition::SHORT_VENDOR, ReadPosition::LONG],
    settings_per_nexus: false,
    mode_pages: &[
        mode_page::ERROR_RECOVERY,
        mode_page::CONTROL,
        mode_page::CONTROL_EXTENSION,
        mode_page::DATA_COMPRESSION,
        mode_page::DEVICE_CONFIGURATION,
        mode_page::MEDIUM_PARTITION,
        mode_page::INFORMATIONAL_EXCEPTIONS,
        mode_page::MEDIUM_CONFIGURATION,
    ],
    log_pages: &[
        log_page::WRITE_ERRORS,
        log_page::READ_ERRORS,
        log_page::SEQUENTIAL_ACCESS,
        log_page::DATA_COMPRESSION,
        log_page::TAPE_ALERT,
        log_page::TAPE_CAPACITY,
    ],
};

const LTO_7: DriveModel = DriveModel {
    profile: Profile {
        name: "lto-7",
        device_type: DeviceType::Tape,
        vendor: "IBM",
        product: "ULT3580-TD7",
        revision: "0100",
        version: 6,
        ignores_lun_bits: false,
        operations: &[PRIMARY, SPC_2, MODE_SELECT, SPC_3, STREAM, SSC_2, SSC_4],
        vpd_pages: &[vpd_page::SEQUENTIAL_ACCESS_CAPABILITIES],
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
    position_forms: &[ReadPosition::SHORT, ReadPosition::SHORT_VENDOR, ReadPosition::LONG, ReadPosition::EXTENDED],
    settings_per_nexus: true,
    mode_pages: &[
        mode_page::ERROR_RECOVERY,
        mode_page::CONTROL,
        mode_page::CONTROL_EXTENSION,
        mode_page::CONTROL_DATA_PROTECTION,
        mode_page::DATA_COMPRESSION,
        mode_page::DEVICE_CONFIGURATION,
        mode_page::DEVICE_CONFIGURATION_EXTENSION,
        mode_page::MEDIUM_PARTITION,
        mode_page::INFORMATIONAL_EXCEPTIONS,
        mode_page::MEDIUM_CONFIGURATION,
    ],
    log_pages: &[
        log_page::WRITE_ERRORS,
        log_page::READ_ERRORS,
        log_page::SEQUENTIAL_ACCESS,
        log_page::DEVICE_STATUS,
        log_page::TAPE_ALERT_RESPONSE,
        log_page::VOLUME_STATISTICS,
        log_page::DATA_COMPRESSION,
        log_page::TAPE_ALERT,
        log_page::TAPE_CAPACITY,
    ],
};
