//! The keys that hosts have given a drive. They live in memory only, until the power goes.

use std::collections::{BTreeMap, BTreeSet};

use crate::media::{Block, Cipher, KeyLabels};
use crate::scsi::{Nexus, Result, Sense};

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
    pub shared: Option<Box<Key>>,
    /// Who set the shared key and has not chosen another scope since.
    pub sharer: Option<Nexus>,
    /// `None` is a choice too: no encryption, whatever the shared key.
    pub local: BTreeMap<Nexus, Option<Box<Key>>>,
    /// The key instance counter.
    pub changes: u32,
    /// Nexuses that have used the protocol, and so are told when the shared key changes.
    pub watchers: BTreeSet<Nexus>,
}

impl Encryption {
    pub fn key(&self, nexus: Nexus) -> Option<&Key> {
        match self.local.get(&nexus) {
            Some(own) => own.as_deref(),
            None => self.shared.as_deref(),
        }
    }

    pub fn encrypt(&self, block: &mut Block, writer: Nexus) -> Result {
        match self.key(writer).filter(|key| key.encrypts) {
            Some(key) => block.encrypt(&key.cipher, &key.labels).or(Err(Sense::INTERNAL_FAILURE.into())),
            None => Ok(()),
        }
    }

    pub fn decrypt(&self, block: &mut Block, reader: Nexus) -> std::result::Result<(), Sense> {
        let key = self.key(reader).filter(|key| key.decryption != Decryption::Off);
        match (block.is_encrypted(), key) {
            (true, None) => Err(Sense::CANNOT_DECRYPT),
            (true, Some(key)) => block.decrypt(&key.cipher).then_some(()).ok_or(Sense::WRONG_KEY),
            (false, Some(key)) if key.decryption == Decryption::Only => Err(Sense::NOT_ENCRYPTED),
            (false, _) => Ok(()),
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
