//! Tells from the head's place before and after a command what it did. A status would not: an early warning
//! comes with a write, and a filemark with a motion.

use super::drive::Drive;
use crate::device::activity::{Action, Activity, TapeActivity};
use crate::scsi::{Cdb, Operation, op};

/// The partition, the next object, and the filemarks before it. `None` without a tape.
pub type Head = Option<(usize, u64, u64)>;

pub const MOTIONS: [Operation; 6] =
    [op::REWIND, op::SPACE_6, op::SPACE_16, op::LOCATE_10, op::LOCATE_16, op::LOAD_UNLOAD];
const ERASURES: [Operation; 3] = [op::ERASE_6, op::FORMAT_MEDIUM, op::SET_CAPACITY];

/// Whether where a command leaves the head depends on where it was.
#[derive(Clone, Copy)]
pub enum Motion {
    Relative,
    Absolute,
}

impl Motion {
    pub fn of(cdb: &Cdb) -> Option<Self> {
        const RELATIVE: [Operation; 7] =
            [op::WRITE_6, op::READ_6, op::WRITE_FILEMARKS_6, op::VERIFY_6, op::ERASE_6, op::SPACE_6, op::SPACE_16];
        let is_one_of = |operations: &[Operation]| operations.iter().any(|operation| operation.matches(cdb));
        is_one_of(&RELATIVE).then_some(Self::Relative).or_else(|| is_one_of(&MOTIONS).then_some(Self::Absolute))
    }
}

impl Drive {
    pub fn head(&self) -> Head {
        self.volume.as_ref().map(|volume| (volume.partition, volume.next_object(), volume.at.filemarks))
    }

    pub fn activity(&self, cdb: &Cdb, before: Head, is_good: bool) -> Option<Activity> {
        let is_one_of = |operations: &[Operation]| operations.iter().any(|operation| operation.matches(cdb));
        let (after, file) = (self.head(), |head: Head| head.map(|(_, _, filemarks)| filemarks));
        let (moved, advanced) = (after != before, after > before);
        let (action, in_file) = match cdb {
            _ if advanced && op::WRITE_6.matches(cdb) => (Action::Write, true),
            _ if advanced && op::WRITE_FILEMARKS_6.matches(cdb) || is_good && is_one_of(&ERASURES) => {
                (Action::Write, false)
            }
            _ if (moved || !is_good) && is_one_of(&[op::READ_6, op::VERIFY_6]) => {
                (Action::Read, moved && file(after) == file(before))
            }
            _ if (moved || is_good) && is_one_of(&MOTIONS) => (Action::Position, false),
            _ => return None,
        };
        Some(Activity { action, tape: Some(TapeActivity { moved, in_file }) })
    }
}
