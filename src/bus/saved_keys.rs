//! Persistent reservations on disk, for APTPL. The file names VMs, so their IDs may change.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};
use serde::{Deserialize, Serialize};

use super::Roster;
use crate::media::{self, Document, Folder, Name, Saved};
use crate::reservation::{Persistent, Reservation, Type};
use crate::scsi::InitiatorId;

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
struct Keys {
    aptpl: bool,
    keys: BTreeMap<Name, u64>,
    #[serde(rename = "type")]
    kind: Option<u8>,
    holder: Option<Name>,
}

impl Document for Keys {
    const KIND: &'static str = "reservations";
    const KEEPS_SPARE: bool = true;

    fn is_sound(&self) -> bool {
        self.kind.is_none_or(|code| Type::from_code(code).is_some() && !self.keys.is_empty())
            && self.holder.as_ref().is_none_or(|holder| self.keys.contains_key(holder))
    }
}

pub struct SavedKeys {
    file: Mutex<Saved<Keys>>,
    roster: Arc<Roster>,
    /// VMs that have left the configuration. Their keys stay until someone preempts them.
    former: BTreeMap<InitiatorId, Name>,
}

impl SavedKeys {
    pub fn load(state: Arc<dyn Folder>, device: &Name, roster: Arc<Roster>) -> media::Result<(Self, Persistent)> {
        let file = Saved::<Keys>::load_or_default(state, &format!("{device}.reservations"))?;
        let unused_ids = (0..=u64::MAX).rev().map(InitiatorId).filter(|id| roster.with_id(*id).is_none());
        let former = unused_ids.zip(file.keys.keys().filter(|name| roster.named(name).is_none()).cloned()).collect();
        let keys = Keys::clone(&file);
        let saved = Self { file: Mutex::new(file), roster, former };
        let persistent = Persistent {
            generation: 0,
            aptpl: keys.aptpl,
            keys: keys.keys.iter().filter_map(|(name, key)| Some((saved.id(name)?, *key))).collect(),
            reservation: keys
                .kind
                .and_then(Type::from_code)
                .map(|kind| Reservation { kind, holder: keys.holder.as_ref().and_then(|name| saved.id(name)) }),
        };
        Ok((saved, persistent))
    }

    fn id(&self, name: &Name) -> Option<InitiatorId> {
        let former = || self.former.iter().find(|(_, former)| *former == name).map(|(id, _)| *id);
        self.roster.named(name).map(|vm| vm.id).or_else(former)
    }

    pub fn name(&self, id: InitiatorId) -> Option<Name> {
        self.roster.with_id(id).map(|vm| &vm.name).or(self.former.get(&id)).cloned()
    }

    /// Waits for the turn to change the persistent reservations. It is taken before the gate.
    pub fn edit(&self) -> Edit<'_> {
        Edit { names: self, file: self.file.lock() }
    }
}

pub struct Edit<'a> {
    names: &'a SavedKeys,
    file: MutexGuard<'a, Saved<Keys>>,
}

impl Edit<'_> {
    /// Makes the file hold what would survive a loss of power.
    pub fn save(&mut self, state: &Persistent) -> media::Result {
        let state = state.after_power_loss();
        let keys = Keys {
            aptpl: state.aptpl,
            keys: state.keys.iter().filter_map(|(id, key)| Some((self.names.name(*id)?, *key))).collect(),
            kind: state.reservation.map(|held| held.kind as u8),
            holder: state.reservation.and_then(|held| self.names.name(held.holder?)),
        };
        self.file.update(|saved| *saved = keys)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bus::{Policy, Vm};
    use crate::media::simulation::Simulation;
    use crate::media::tests::assert_atomic;

    #[test]
    fn a_power_loss_leaves_the_old_keys_and_reservation_or_the_new_ones() {
        let vm = |(name, id): (&str, u64)| {
            Arc::new(Vm::new(name.parse().unwrap(), InitiatorId(id), Policy::HardReset, Policy::HardReset))
        };
        let (disk, roster) = (Simulation::default(), Arc::new(Roster([("a", 7), ("b", 6)].map(vm).into())));
        let load =
            |disk: &Simulation| SavedKeys::load(disk.folder(), &"unit".parse().unwrap(), roster.clone()).unwrap();
        let held_by = |id: u64| Persistent {
            generation: 0,
            aptpl: true,
            keys: [(InitiatorId(id), 0xA0 + id)].into(),
            reservation: Type::from_code(3).map(|kind| Reservation { kind, holder: Some(InitiatorId(id)) }),
        };
        let saved = load(&disk).0;
        for state in [held_by(7), held_by(6), Persistent { aptpl: false, ..held_by(6) }] {
            assert_atomic(&disk, |disk| load(disk).1, || saved.edit().save(&state).unwrap());
        }
    }
}
