//! Places on a tape.

use serde::{Deserialize, Serialize};

use crate::media::block::RECORD_HEADER;
use crate::media::label::MAX_CAPACITY;

/// A place between two objects, by what lies before it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Position {
    /// Blocks and filemarks together.
    pub object: u64,
    pub filemarks: u64,
    /// Bytes of capacity.
    pub offset: u64,
}

impl Position {
    /// Whether some sequence of records could start here and end at `later`.
    pub(super) fn leads_to(self, later: Self) -> bool {
        let objects = later.object.checked_sub(self.object);
        let filemarks = later.filemarks.checked_sub(self.filemarks);
        let room = later.offset.checked_sub(self.offset).map(|bytes| bytes / RECORD_HEADER as u64);
        filemarks.is_some() && filemarks <= objects && objects <= room
    }

    pub fn is_possible(self) -> bool {
        self.offset <= MAX_CAPACITY && Self::default().leads_to(self)
    }
}
