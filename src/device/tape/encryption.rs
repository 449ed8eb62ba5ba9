//! The keys that hosts have given a drive. They live in memory only, until the power goes.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Weak};

use crate::media::{Block, Cipher, KeyLabels};
use crate::scsi::{Nexus, Sense};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Decryption {
    Off = 0,
    /// Plain blocks are refused.
    Only = 2,
    Mixed = 3,
}

pub struct Key {
    pub cipher: Cipher,
    pub labels: KeyLabels,
    pub encrypts: bool,
    pub decryption: Decryption,
    pub cleared_by: Vec<KeyEvent>,
}

/// What a host may have a key cleared by.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum KeyEvent {
    Unload,
    Preemption,
    ReservationLoss,
}

#[derive(Default)]
pub struct Encryption {
    /// The key for everyone without one of their own.
    pub shared: Option<Arc<Key>>,
    /// Who set the shared key and has not chosen another scope since.
    pub sharer: Option<Nexus>,
    /// `None` is a choice too: no encryption, whatever the shared key.
    pub local: BTreeMap<Nexus, Option<Arc<Key>>>,
    /// The key instance counter.
    pub changes: u32,
    /// Nexuses that have used the protocol, and so are told when the shared key changes.
    pub watchers: BTreeSet<Nexus>,
    /// Nexuses that are to write with this key, or with none, or not at all.
    pub locks: BTreeMap<Nexus, Weak<Key>>,
}

impl Encryption {
    pub fn key(&self, nexus: Nexus) -> Option<&Arc<Key>> {
        match self.local.get(&nexus) {
            Some(own) => own.as_ref(),
            None => self.shared.as_ref(),
        }
    }

    /// Stands for the key in use, without keeping it from being wiped.
    pub fn instance(&self, nexus: Nexus) -> Weak<Key> {
        self.key(nexus).map_or_else(Weak::new, Arc::downgrade)
    }

    pub fn check_lock(&self, nexus: Nexus) -> Result<(), Sense> {
        let holds = self.locks.get(&nexus).is_none_or(|locked| locked.ptr_eq(&self.instance(nexus)));
        holds.then_some(()).ok_or(Sense::LOCKED_KEY_CHANGED)
    }

    pub fn clear_keys(&mut self, event: KeyEvent) {
        let (before, goes) = (self.local.len(), |key: &Arc<Key>| key.cleared_by.contains(&event));
        self.local.retain(|_, key| !key.as_ref().is_some_and(goes));
        if self.shared.take_if(|key| goes(key)).is_some() || self.local.len() < before {
            self.changes = self.changes.wrapping_add(1);
        }
    }
}

pub fn decrypt(block: &mut Block, key: Option<&Arc<Key>>) -> Result<(), Sense> {
    match (block.is_encrypted(), key.filter(|key| key.decryption != Decryption::Off)) {
        (true, None) => Err(Sense::CANNOT_DECRYPT),
        (true, Some(key)) => block.decrypt(&key.cipher).then_some(()).ok_or(Sense::WRONG_KEY),
        (false, Some(key)) if key.decryption == Decryption::Only => Err(Sense::NOT_ENCRYPTED),
        (false, _) => Ok(()),
    }
}
