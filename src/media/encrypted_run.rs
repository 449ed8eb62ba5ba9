//! Where a partition's first encrypted blocks are, which would otherwise take a reading of every record.

use serde::{Deserialize, Serialize};

/// By object number. It is saved before the records that it speaks of, so only what lies before the end of data counts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct EncryptedRun {
    pub first: Option<u64>,
    /// The first plain block after that.
    pub first_plain: Option<u64>,
}

impl EncryptedRun {
    /// What holds for the objects before `object`. `None` is unknown.
    pub fn before(run: Option<Self>, object: u64) -> Option<Self> {
        let Self { first, first_plain } = run.or((object == 0).then(Self::default))?;
        let kept = |place: Option<u64>| place.filter(|place| *place < object);
        Some(Self { first: kept(first), first_plain: kept(first_plain) })
    }

    /// With one more block, at `object`.
    pub fn with_block(self, object: u64, is_encrypted: bool) -> Self {
        match is_encrypted {
            true => Self { first: self.first.or(Some(object)), ..self },
            false => Self { first_plain: self.first_plain.or(self.first.and(Some(object))), ..self },
        }
    }
}
