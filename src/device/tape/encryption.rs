//! The keys that hosts have given a drive. They live in memory only, until the power goes.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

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
    pub clear_on_unload: bool,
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
}

impl Encryption {
    pub fn key(&self, nexus: Nexus) -> Option<&Arc<Key>> {
        match self.local.get(&nexus) {
            Some(own) => own.as_ref(),
            None => self.shared.as_ref(),
        }
    }

    pub fn forget_keys_on_unload(&mut self) {
        let before = self.local.len();
        self.local.retain(|_, key| !key.as_ref().is_some_and(|key| key.clear_on_unload));
        if self.shared.take_if(|key| key.clear_on_unload).is_some() || self.local.len() < before {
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
