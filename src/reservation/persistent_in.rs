//! PERSISTENT RESERVE IN (SPC-4 6.15).

use super::persistent::Persistent;
use super::rules::PersistentRules;
use super::transport_id::TransportIds;
use crate::scsi::spc::{FullStatusDescriptor, PersistentCapabilities, PersistentInHeader, ReservationDescriptor};
use crate::scsi::{Cdb, Layout, Nexus, op};

impl Persistent {
    pub fn report(&self, cdb: &Cdb, rules: &PersistentRules, ids: &TransportIds) -> Vec<u8> {
        let header = PersistentInHeader { generation: self.generation };
        match cdb {
            _ if op::READ_KEYS.matches(cdb) => header.followed_by(self.keys.values().flat_map(|key| key.to_be_bytes())),
            _ if op::READ_RESERVATION.matches(cdb) => {
                header.followed_by(self.reservation_descriptor().unwrap_or_default())
            }
            _ if op::READ_FULL_STATUS.matches(cdb) => {
                header.followed_by(self.keys.iter().flat_map(|(nexus, key)| self.full_status(*nexus, *key, ids)))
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

    fn full_status(&self, nexus: Nexus, key: u64, ids: &TransportIds) -> Vec<u8> {
        let held = self.reservation.filter(|_| self.is_holder(nexus));
        let (r_holder, kind) = (held.is_some(), held.map_or(0, |held| held.kind as u8));
        FullStatusDescriptor { key, r_holder, kind, relative_target_port: nexus.port.0 }
            .followed_by(ids.of(nexus.initiator))
    }
}
