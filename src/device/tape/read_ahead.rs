//! After a READ, the next block is fetched while the initiator is busy with the last.

use crate::media::Position;
use crate::scsi::{Command, Nexus, Sense, op};

/// What lies in front of the head. A readable block is in the drive's buffer, decoded.
pub struct Fetched {
    pub outcome: std::result::Result<(), Sense>,
    /// Where the head is after reading it.
    pub next: Position,
    pub stored_length: usize,
}

pub enum ReadAhead {
    Off,
    Wanted(Nexus),
    Ready(Nexus, Fetched),
}

impl ReadAhead {
    /// Any other command may move the head, change the key or use the buffer.
    pub fn keep_only_for(&mut self, command: &Command) {
        if !matches!(self, Self::Ready(reader, _) if *reader == command.nexus && op::READ_6.matches(&command.cdb)) {
            *self = Self::Off;
        }
    }
}
