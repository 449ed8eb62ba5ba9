//! The disks.

use super::profile::{MODE_SELECT, Model, PRIMARY, Profile, SPC_2, SPC_3, standard_attention};
use crate::reservation::{PersistentRules, Rules};
use crate::scsi::spc::DeviceType;
use crate::scsi::{Operation, Sense, op, vpd_page};

pub struct DiskModel {
    pub profile: Profile,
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
const SBC_3: &[Operation] =
    &[op::READ_12, op::WRITE_12, op::READ_16, op::WRITE_16, op::SYNCHRONIZE_CACHE_16, op::READ_CAPACITY_16];

const ATLAS_10K_V: DiskModel = DiskModel {
    profile: Profile {
        name: "atlas-10k-v",
        device_type: DeviceType::Disk,
        vendor: "MAXTOR",
        product: "ATLAS10K5_147SCA",
        revision: "0100",
        version: 3,
        ignores_lun_bits: false,
        operations: &[PRIMARY, SPC_2, MODE_SELECT, SBC],
        vpd_pages: &[],
        attention: standard_attention,
        reservations: Rules {
            third_party_in_6: true,
            extents: true,
            persistent: PersistentRules { preempted: Sense::RESERVATIONS_PREEMPTED, ..PersistentRules::SPC_2 },
            ..Rules::SPC_4
        },
    },
};

const GENERIC: DiskModel = DiskModel {
    profile: Profile {
        name: "generic",
        device_type: DeviceType::Disk,
        vendor: "VHOSTAPE",
        product: "DISK",
        revision: "0100",
        version: 6,
        ignores_lun_bits: false,
        operations: &[PRIMARY, SPC_2, MODE_SELECT, SPC_3, SBC, SBC_3],
        vpd_pages: &[vpd_page::BLOCK_LIMITS, vpd_page::BLOCK_DEVICE_CHARACTERISTICS],
        attention: standard_attention,
        reservations: Rules::SPC_4,
    },
};
