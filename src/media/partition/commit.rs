//! Where the data ends. Whatever lies past the commit does not exist.
//!
//! Two slots hold the same commit. They are written with a sync between them, so a crash tears
//! at most one, and damage to one loses nothing.

use std::path::Path;

use serde::{Deserialize, Serialize};
use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes};

use super::position::Position;
use crate::media::checksum::placed_checksum;
use crate::media::directory::StoredFile;
use crate::media::error::{Error, Result};

const MAGIC: [u8; 8] = *b"VTAPEDAT";
const VERSION: u32 = 1;
const SLOTS: [u64; 2] = [0, 4096];
pub const RECORDS_START: u64 = 8192;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Commit {
    pub sequence: u64,
    #[serde(flatten)]
    pub end: Position,
}

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct Slot {
    magic: [u8; 8],
    version: U32,
    sequence: U64,
    object: U64,
    filemarks: U64,
    offset: U64,
    checksum: U32,
}

impl Slot {
    fn new(commit: Commit, salt: u32) -> Self {
        let mut slot = Self {
            magic: MAGIC,
            version: VERSION.into(),
            sequence: commit.sequence.into(),
            object: commit.end.object.into(),
            filemarks: commit.end.filemarks.into(),
            offset: commit.end.offset.into(),
            checksum: 0.into(),
        };
        slot.checksum.set(placed_checksum(&slot.as_bytes()[..size_of::<Self>() - 4], 0, salt));
        slot
    }

    fn commit(&self, salt: u32) -> Option<Commit> {
        let end = Position { object: self.object.get(), filemarks: self.filemarks.get(), offset: self.offset.get() };
        let commit = Commit { sequence: self.sequence.get(), end };
        (Self::new(commit, salt).as_bytes() == self.as_bytes() && end.is_possible()).then_some(commit)
    }
}

/// What the two slots hold; `None` for a damaged one.
pub struct Slots([Option<Commit>; 2]);

impl Slots {
    pub fn read(data: &dyn StoredFile, salt: u32, path: &Path) -> Result<Self> {
        let mut slots = [Slot::new_zeroed(), Slot::new_zeroed()];
        for (slot, offset) in slots.iter_mut().zip(SLOTS) {
            data.read(offset, slot.as_mut_bytes())?;
        }
        let commits = slots.each_ref().map(|slot| slot.commit(salt));
        let versions = slots.iter().filter(|slot| slot.magic == MAGIC).map(|slot| slot.version.get());
        match versions.max() {
            Some(version) if version > VERSION && commits == [None; 2] => {
                Err(Error::NewerFormat { path: path.to_owned(), version })
            }
            _ => Ok(Self(commits)),
        }
    }

    pub fn latest(&self) -> Option<Commit> {
        self.0.into_iter().flatten().max_by_key(|commit| commit.sequence)
    }

    pub fn any_damaged(&self) -> bool {
        self.0.contains(&None)
    }

    /// Makes both slots hold `commit`, without touching one that does.
    pub fn mend(&self, data: &dyn StoredFile, commit: Commit, salt: u32) -> Result {
        for (held, offset) in self.0.into_iter().zip(SLOTS) {
            if held != Some(commit) {
                // The good slot may be only in memory, left there by a killed daemon.
                data.sync()?;
                data.write(offset, Slot::new(commit, salt).as_bytes())?;
                data.sync()?;
            }
        }
        Ok(())
    }
}

impl Commit {
    /// Makes the records durable, and then this commit.
    ///
    /// `latest_slot` is the one that was written last. A failed sync may have lost it, so it is
    /// overwritten first, while the other is sure to be whole.
    pub fn write(self, data: &dyn StoredFile, salt: u32, latest_slot: &mut usize) -> Result {
        let slot = Slot::new(self, salt);
        for number in [*latest_slot, 1 - *latest_slot] {
            data.sync()?;
            *latest_slot = number;
            data.write(SLOTS[number], slot.as_bytes())?;
        }
        Ok(())
    }
}
