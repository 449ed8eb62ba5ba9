//! The disks.

use super::profile::{
    MODE_SELECT, Model, PRIMARY, Profile, SAM_5_VERSION, SBC_3_VERSION, SPC_2, SPC_3, SPC_4, SPC_4_VERSION,
};
use crate::reservation::{PersistentRules, Rules};
use crate::scsi::spc::DeviceType;
use crate::scsi::{Operation, PageCode, Sense, mode_page, op, vpd_page};

pub struct DiskModel {
    pub profile: Profile,
    /// START STOP UNIT binds only its sender, so that a node that shuts down stops no other.
    pub stops_per_nexus: bool,
    pub mode_pages: &'static [PageCode],
}

impl Model for DiskModel {
    const ALL: &'static [&'static Self] = &[&GENERIC, &ATLAS_10K_V];

    fn profile(&self) -> &Profile {
        &self.profile
    }
}

const SBC: &[Operation] = &[
    op::READ_6,
    op::WRITE_6,
    op::READ_10,
    op::WRITE_10,
    op::START_STOP_UNIT,
    op::READ_CAPACITY_10,
    op::VERIFY_10,
    op::SYNCHRONIZE_CACHE_10,
];
const SBC_3: &[Operation] = &[
    op::READ_12,
    op::WRITE_12,
    op::READ_16,
    op::WRITE_16,
    op::SYNCHRONIZE_CACHE_16,
    op::READ_CAPACITY_16,
    op::VERIFY_12,
    op::VERIFY_16,
    op::WRITE_AND_VERIFY_10,
    op::WRITE_AND_VERIFY_12,
    op::WRITE_AND_VERIFY_16,
    op::PRE_FETCH_10,
    op::PRE_FETCH_16,
    op::WRITE_SAME_10,
    op::WRITE_SAME_16,
    op::COMPARE_AND_WRITE,
];

const ATLAS_10K_V: DiskModel = DiskModel {
    profile: Profile {
        name: "atlas-10k-v",
        device_type: DeviceType::Disk,
        vendor: "MAXTOR",
        product: "ATLAS10K5_147SCA",
        version: 3,
        operations: &[PRIMARY, SPC_2, MODE_SELECT, SBC],
        reservations: Rules {
            third_party_in_6: true,
            extents: true,
            persistent: PersistentRules { preempted: Sense::RESERVATIONS_PREEMPTED, ..PersistentRules::SPC_2 },
            ..Rules::SPC_4
        },
        ..Profile::DEFAULT
    },
    stops_per_nexus: false,
    mode_pages: &[mode_page::CACHING, mode_page::CONTROL],
};

const GENERIC: DiskModel = DiskModel {
    profile: Profile {
        name: "generic",
        device_type: DeviceType::Disk,
        vendor: "VHOSTAPE",
        product: "DISK",
        version: 6,
        operations: &[PRIMARY, SPC_2, MODE_SELECT, SPC_3, SPC_4, SBC, SBC_3],
        vpd_pages: &[
            vpd_page::EXTENDED_INQUIRY,
            vpd_page::MODE_PAGE_POLICY,
            vpd_page::BLOCK_LIMITS,
            vpd_page::BLOCK_DEVICE_CHARACTERISTICS,
        ],
        standards: &[SAM_5_VERSION, SPC_4_VERSION, SBC_3_VERSION],
        ..Profile::DEFAULT
    },
    stops_per_nexus: true,
    mode_pages: &[
        mode_page::ERROR_RECOVERY,
        mode_page::CACHING,
        mode_page::CONTROL,
        mode_page::CONTROL_EXTENSION,
        mode_page::INFORMATIONAL_EXCEPTIONS,
    ],
};
