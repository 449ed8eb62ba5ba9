//! Unit attentions and deferred errors, queued for each initiator of one unit.

use std::collections::BTreeMap;

use parking_lot::Mutex;

use crate::scsi::{InitiatorId, Sense};

/// Shared by a device and the bus. No other lock is taken while this one is held.
pub struct Attentions(Mutex<BTreeMap<InitiatorId, Vec<Sense>>>);

impl Attentions {
    pub fn new(initiators: impl Iterator<Item = InitiatorId>) -> Self {
        Self(Mutex::new(initiators.map(|id| (id, Vec::new())).collect()))
    }

    fn raise_if(&self, sense: Sense, concerns: impl Fn(InitiatorId) -> bool) {
        for (initiator, queue) in self.0.lock().iter_mut() {
            if concerns(*initiator) && !queue.contains(&sense) {
                queue.push(sense);
            }
        }
    }

    pub fn raise(&self, initiator: InitiatorId, sense: Sense) {
        self.raise_if(sense, |other| other == initiator);
    }

    pub fn raise_for_all(&self, sense: Sense) {
        self.raise_if(sense, |_| true);
    }

    pub fn raise_for_others(&self, sender: InitiatorId, sense: Sense) {
        self.raise_if(sense, |other| other != sender);
    }

    /// Removes and returns the oldest one that is `wanted`.
    pub fn take(&self, initiator: InitiatorId, wanted: impl Fn(&Sense) -> bool) -> Option<Sense> {
        let mut queues = self.0.lock();
        let queue = queues.get_mut(&initiator)?;
        Some(queue.remove(queue.iter().position(wanted)?))
    }

    /// The initiators that have a deferred error waiting.
    pub fn with_deferred_error(&self) -> Vec<InitiatorId> {
        self.0.lock().iter().filter(|(_, queue)| queue.iter().any(Sense::is_deferred)).map(|(id, _)| *id).collect()
    }

    pub fn retain(&self, keep: impl Fn(&Sense) -> bool) {
        self.0.lock().values_mut().for_each(|queue| queue.retain(&keep));
    }
}
