//! How an initiator is named in a command's data (SPC-4, "TransportID identifiers").

use std::collections::BTreeMap;

use crate::scsi::spc::{IscsiTransportId, SasTransportId};
use crate::scsi::{InitiatorId, Layout};

const ISCSI: u8 = 0x05;
const SAS: u8 = 0x06;

/// The iSCSI names of the hosts. A VM's ID takes the place of the address in a SAS TransportID.
#[derive(Clone, Default)]
pub struct TransportIds(pub BTreeMap<InitiatorId, String>);

impl TransportIds {
    /// A host's has no ISID, since its nexus does not depend on one.
    pub fn of(&self, initiator: InitiatorId) -> Vec<u8> {
        const SHORTEST: usize = 20;
        let Some(name) = self.0.get(&initiator) else {
            return SasTransportId { protocol: SAS, address: initiator.0 }.to_bytes();
        };
        let mut name = name.clone().into_bytes();
        name.resize((name.len() + 1).next_multiple_of(4).max(SHORTEST), 0);
        IscsiTransportId { format: 0, protocol: ISCSI }.followed_by(name)
    }

    pub(super) fn find(&self, id: &[u8]) -> Option<InitiatorId> {
        if IscsiTransportId::parse(id).protocol == ISCSI {
            let name =
                IscsiTransportId::whole(id)?[IscsiTransportId::LENGTH..].split(|byte| b"\0,".contains(byte)).next()?;
            return self.0.iter().find(|(_, known)| known.as_bytes().eq_ignore_ascii_case(name)).map(|(id, _)| *id);
        }
        let SasTransportId { protocol, address } = Layout::parse(id);
        Some(InitiatorId(address))
            .filter(|vm| id.len() == SasTransportId::LENGTH && protocol == SAS && !self.0.contains_key(vm))
    }
}
