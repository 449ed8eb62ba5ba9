//! How the models differ.

use super::types::Type;
use crate::scsi::Sense;

pub struct Rules {
    /// RESERVE(6) and RELEASE(6) can name a third party.
    pub third_party_in_6: bool,
    /// Naming oneself as the third party is an illegal request.
    pub refuses_self_as_third_party: bool,
    pub extents: bool,
    /// Commands that only tell about the device pass another initiator's RESERVE.
    pub informs_outsiders: bool,
    /// Outsiders get BUSY in place of a conflict while the holder has a command executing.
    pub busy_before_conflict: bool,
    /// RESERVE is a synchronizing command.
    pub reserve_synchronizes: bool,
    pub persistent: PersistentRules,
}

pub struct PersistentRules {
    pub types: &'static [Type],
    /// ALL_TG_PT registers every path of the sender.
    pub all_target_ports: bool,
    /// The attention for initiators whose registration is preempted.
    pub preempted: Sense,
    /// CLEAR raises its attention for the sender as well.
    pub clear_tells_sender: bool,
    /// A RELEASE that names no reservation of the sender's is GOOD whatever its key.
    pub lenient_release: bool,
}

impl Rules {
    pub const SPC_4: Self = Self {
        third_party_in_6: false,
        refuses_self_as_third_party: false,
        extents: false,
        informs_outsiders: true,
        busy_before_conflict: false,
        reserve_synchronizes: false,
        persistent: PersistentRules {
            types: &Type::ALL,
            all_target_ports: true,
            preempted: Sense::REGISTRATIONS_PREEMPTED,
            clear_tells_sender: false,
            lenient_release: false,
        },
    };
}

impl PersistentRules {
    /// Before SPC-3 there were no all-registrants types and no ALL_TG_PT.
    pub const SPC_2: Self = Self { types: Type::ALL.split_at(4).0, all_target_ports: false, ..Rules::SPC_4.persistent };
}
