//! The medium changers.

use std::ops::RangeInclusive;

use super::profile::{Model, PRIMARY, Profile, SPC_2, SPC_3, standard_attention};
use crate::device::reset::Reset;
use crate::reservation::{PersistentRules, Rules};
use crate::scsi::spc::DeviceType;
use crate::scsi::{Operation, Sense, op};

/// The picker has address 0, and mail slots, drives and slots follow in that order.
pub struct ChangerModel {
    pub profile: Profile,
    pub first_mail_slot: u16,
    pub first_drive: u16,
    pub first_slot: u16,
    pub max_mail_slots: usize,
    pub max_drives: usize,
    pub slots: RangeInclusive<usize>,
}

impl Model for ChangerModel {
    const ALL: &'static [&'static Self] = &[&SUPERLOADER, &GENERIC];

    fn profile(&self) -> &Profile {
        &self.profile
    }
}

const ROBOT: &[Operation] = &[
    op::INITIALIZE_ELEMENT_STATUS,
    op::INITIALIZE_WITH_RANGE,
    op::VENDOR_INITIALIZE_WITH_RANGE,
    op::PREVENT_ALLOW_MEDIUM_REMOVAL,
    op::POSITION_TO_ELEMENT,
    op::MOVE_MEDIUM,
    op::READ_ELEMENT_STATUS,
];
const LIBRARY: &[Operation] = &[op::EXCHANGE_MEDIUM, op::REQUEST_VOLUME_ELEMENT_ADDRESS, op::SEND_VOLUME_TAG];

const SUPERLOADER: ChangerModel = ChangerModel {
    profile: Profile {
        name: "superloader",
        device_type: DeviceType::Changer,
        vendor: "QUANTUM",
        product: "UHDL",
        revision: "0100",
        version: 3,
        ignores_lun_bits: true,
        operations: &[PRIMARY, SPC_2, ROBOT],
        vpd_pages: &[],
        attention: |reset| match reset {
            Reset::PowerCycle => Sense::BUS_RESET,
            other => standard_attention(other),
        },
        reservations: Rules { informs_outsiders: false, persistent: PersistentRules::SPC_2, ..Rules::SPC_4 },
    },
    first_mail_slot: 0x0010,
    first_drive: 0x0020,
    first_slot: 0x0100,
    max_mail_slots: 0,
    max_drives: 1,
    slots: 16..=16,
};

const GENERIC: ChangerModel = ChangerModel {
    profile: Profile {
        name: "generic",
        device_type: DeviceType::Changer,
        vendor: "VHOSTAPE",
        product: "LIBRARY",
        revision: "0100",
        version: 6,
        ignores_lun_bits: true,
        operations: &[PRIMARY, SPC_2, SPC_3, ROBOT, LIBRARY],
        vpd_pages: &[],
        attention: standard_attention,
        reservations: Rules::SPC_4,
    },
    first_mail_slot: 0x0010,
    first_drive: 0x0100,
    first_slot: 0x1000,
    max_mail_slots: 240,
    max_drives: 64,
    slots: 1..=10_000,
};
