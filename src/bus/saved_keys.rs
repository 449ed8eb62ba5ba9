//! Persistent reservations by initiator name, as they are saved for APTPL. IDs may change; names do not.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::names::{Names, split_port};
use crate::media::{self, Directory, Document, Name, Saved};
use crate::reservation::{Persistent, Reservation, Type};

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct NamedKeys {
    aptpl: bool,
    keys: BTreeMap<String, u64>,
    #[serde(rename = "type")]
    kind: Option<u8>,
    holder: Option<String>,
}

impl Document for NamedKeys {
    const KIND: &'static str = "reservations";
    const KEEPS_SPARE: bool = true;

    fn is_sound(&self) -> bool {
        self.kind.is_none_or(|code| Type::from_code(code).is_some() && !self.keys.is_empty())
            && self.holder.as_ref().is_none_or(|holder| self.keys.contains_key(holder))
            && self.keys.keys().all(|name| split_port(name).is_some())
    }
}

impl NamedKeys {
    pub fn of(state: &Persistent, names: &Names) -> Self {
        Self {
            aptpl: state.aptpl,
            keys: state.keys.iter().map(|(nexus, key)| (names.of(*nexus), *key)).collect(),
            kind: state.reservation.map(|held| held.kind as u8),
            holder: state.reservation.and_then(|held| Some(names.of(held.holder?))),
        }
    }

    /// Initiators that have left the bus are added to `names`. Their keys stay until someone preempts them.
    pub fn resolve(&self, names: &mut Names) -> Persistent {
        let keys = self.keys.iter().filter_map(|(name, key)| Some((names.resolve(name)?, *key))).collect();
        let holder = self.holder.as_ref().and_then(|name| names.resolve(name));
        let reservation = self.kind.and_then(Type::from_code).map(|kind| Reservation { kind, holder });
        Persistent { generation: 0, aptpl: self.aptpl, keys, reservation }
    }
}

pub type SavedKeys = Saved<NamedKeys>;

pub fn load_keys(state: Arc<dyn Directory>, device: &Name) -> media::Result<SavedKeys> {
    Saved::load_or_default(state, &format!("{device}.reservations"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::media::simulation::Simulation;
    use crate::media::tests::assert_atomic;
    use crate::scsi::{InitiatorId, Nexus, TargetPort};

    #[test]
    fn a_power_loss_leaves_the_old_keys_and_reservation_or_the_new_ones() {
        let names = Names([(7, "a"), (6, "b")].map(|(id, name)| (InitiatorId(id), name.parse().unwrap())).into());
        let disk = Simulation::default();
        let load = |disk: &Simulation| load_keys(disk.directory(), &"unit".parse().unwrap()).unwrap();
        let held_by = |id: u64, port: u16| {
            let nexus = Nexus { initiator: InitiatorId(id), port: TargetPort(port) };
            let reservation = Type::from_code(3).map(|kind| Reservation { kind, holder: Some(nexus) });
            Persistent { generation: 0, aptpl: true, keys: [(nexus, 0xA0 + id)].into(), reservation }
        };
        let mut saved = load(&disk);
        for state in [held_by(7, 1), held_by(6, 1), held_by(6, 2), Persistent::default()] {
            let read = |disk: &Simulation| load(disk).resolve(&mut names.clone());
            assert_atomic(&disk, read, || saved.update(|keys| *keys = NamedKeys::of(&state, &names)).unwrap());
            assert_eq!(read(&disk), state);
        }
    }
}
