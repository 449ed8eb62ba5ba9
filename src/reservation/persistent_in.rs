//! PERSISTENT RESERVE IN (SPC-4 6.15).

use super::persistent::Persistent;
use super::rules::PersistentRules;
use crate::scsi::spc::{
    FullStatusDescriptor, PersistentCapabilities, PersistentInHeader, ReservationDescriptor, SasTransportId,
};
use crate::scsi::{Cdb, InitiatorId, Layout, Nexus, op};

const SAS: u8 = 0x06;

/// An initiator's ID takes the place of the address in a SAS TransportID.
pub fn transport_id(initiator: InitiatorId) -> Vec<u8> {
    SasTransportId { protocol: SAS, address: initiator.0 }.to_bytes()
}

pub(super) fn parse_transport_id(id: &[u8]) -> Option<InitiatorId> {
    let SasTransportId { protocol, address } = Layout::parse(id);
    (id.len() == SasTransportId::LENGTH && protocol == SAS).then_some(InitiatorId(address))
}

impl Persistent {
    pub fn report(&self, cdb: &Cdb, rules: &PersistentRules) -> Vec<u8> {
        let header = PersistentInHeader { generation: self.generation };
        match cdb {
            _ if op::READ_KEYS.matches(cdb) => header.followed_by(self.keys.values().flat_map(|key| key.to_be_bytes())),
            _ if op::READ_RESERVATION.matches(cdb) => {
                header.followed_by(self.reservation_descriptor().unwrap_or_default())
            }
            _ if op::READ_FULL_STATUS.matches(cdb) => {
                header.followed_by(self.keys.iter().flat_map(|(nexus, key)| self.full_status(*nexus, *key)))
            }
            _ => self.capabilities(rules).to_bytes(),
        }
    }

    fn reservation_descriptor(&self) -> Option<Vec<u8>> {
        Some(ReservationDescriptor { key: self.holder_key()?, kind: self.reservation?.kind as u8 }.to_bytes())
    }

    fn capabilities(&self, rules: &PersistentRules) -> PersistentCapabilities {
        let type_mask = rules.types.iter().fold(0u16, |mask, kind| mask | 1 << *kind as u8).to_le_bytes();
        PersistentCapabilities {
            length: PersistentCapabilities::LENGTH,
            crh: true,
            atp_c: rules.all_target_ports,
            ptpl_c: true,
            tmv: true,
            ptpl_a: self.aptpl,
            type_mask,
        }
    }

    fn full_status(&self, nexus: Nexus, key: u64) -> Vec<u8> {
        let held = self.reservation.filter(|_| self.is_holder(nexus));
        let (r_holder, kind) = (held.is_some(), held.map_or(0, |held| held.kind as u8));
        FullStatusDescriptor { key, r_holder, kind, relative_target_port: nexus.port.0 }
            .followed_by(transport_id(nexus.initiator))
    }
}
