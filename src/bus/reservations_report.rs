//! A unit's reservations by name, for `status` and for recordings. The field names are the documented JSON.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::fences::{FenceReport, Fences};
use super::names::{Names, PartyReport, further_path};
use crate::reservation::Reservations;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ReservationsReport {
    pub reservation: Option<PartyReport>,
    pub extents: Vec<ExtentReport>,
    pub persistent: PersistentReport,
    /// `None` while the unit is not reserved as a whole.
    pub may_write: Option<BTreeSet<String>>,
    pub fenced: Vec<FenceReport>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ExtentReport {
    #[serde(flatten)]
    pub party: PartyReport,
    pub number: u8,
    #[serde(rename = "type")]
    pub sharing: u8,
    pub first: u64,
    pub blocks: u64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct PersistentReport {
    pub generation: u32,
    pub aptpl: bool,
    #[serde(rename = "type")]
    pub kind: Option<u8>,
    pub type_name: Option<String>,
    pub holder: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub holder_path: Option<u16>,
    pub keys: Vec<KeyReport>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct KeyReport {
    pub vm: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub path: Option<u16>,
    /// In hexadecimal, because not every JSON reader keeps 64 bits of a number.
    pub key: String,
}

impl ReservationsReport {
    pub(super) fn new(reservations: &Reservations, names: &Names, fences: &Fences) -> Self {
        let Reservations { classic, persistent, .. } = reservations;
        let extents = classic.extents.iter().map(|extent| ExtentReport {
            party: names.party(extent.party),
            number: extent.number,
            sharing: extent.sharing as u8,
            first: extent.blocks.start,
            blocks: extent.blocks.end - extent.blocks.start,
        });
        let keys = persistent.keys.iter().map(|(nexus, key)| KeyReport {
            vm: names.initiator(nexus.initiator),
            path: further_path(nexus.port),
            key: format!("{key:#x}"),
        });
        let holder = persistent.reservation.and_then(|held| held.holder);
        Self {
            reservation: classic.unit.map(|party| names.party(party)),
            extents: extents.collect(),
            persistent: PersistentReport {
                generation: persistent.generation,
                aptpl: persistent.aptpl,
                kind: persistent.reservation.map(|held| held.kind as u8),
                type_name: persistent.reservation.map(|held| held.kind.name().to_owned()),
                holder: holder.map(|holder| names.initiator(holder.initiator)),
                holder_path: holder.and_then(|holder| further_path(holder.port)),
                keys: keys.collect(),
            },
            may_write: names.writers(reservations),
            fenced: fences.all().cloned().collect(),
        }
    }

    pub fn bars(&self, vm: &str) -> bool {
        self.may_write.as_ref().is_some_and(|writers| !writers.contains(vm))
    }

    /// Those for whom some reservation keeps others from writing.
    pub fn protected(&self) -> impl Iterator<Item = &String> {
        self.may_write.iter().flatten().chain(self.extents.iter().map(|extent| &extent.party.holder))
    }

    pub fn protects(&self, vm: &str) -> bool {
        self.protected().any(|name| name == vm)
    }

    pub fn keys_of(&self, vm: &str) -> impl Iterator<Item = &String> {
        self.persistent.keys.iter().filter(move |key| key.vm == vm).map(|key| &key.key)
    }
}
