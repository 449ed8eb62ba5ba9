//! Notices a stream that the host has packed already, which the drive stores as it is.
//!
//! Such a block is dealt with sooner than it moves to another core's cache and back.

/// Archives of mixed files have shorter runs.
const LONG_RUN: usize = 16;

/// How many blocks in a row are stored as the host wrote them.
#[derive(Default)]
pub struct PackedRun(usize);

impl PackedRun {
    pub fn note(&mut self, length: usize, stored_length: usize) {
        self.0 = if stored_length == length { LONG_RUN.min(self.0 + 1) } else { 0 };
    }

    pub fn is_long(&self) -> bool {
        self.0 == LONG_RUN
    }
}
