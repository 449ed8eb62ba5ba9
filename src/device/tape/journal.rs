//! What the next daemon must know of each VM's work on a drive, however this one ends.
//!
//! The file is never synced: when the host loses power, so do the VMs.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::Path;

use crate::media::Name;
use crate::scsi::InitiatorId;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mark {
    /// It believes the tape to be somewhere else than at its beginning.
    Positioned,
    /// It was answered GOOD for blocks that are not on the medium, and has not been told of a loss.
    Buffered,
}

impl Mark {
    fn word(self) -> &'static str {
        match self {
            Self::Positioned => "positioned",
            Self::Buffered => "buffered",
        }
    }
}

/// Gives the initiators that are on the bus now.
pub type Initiators = Box<dyn Fn() -> BTreeMap<InitiatorId, Name> + Send>;

/// A line for each mark, and then an empty one, after which older text may follow.
#[derive(Default)]
pub struct Journal {
    file: Option<(File, Initiators)>,
    pub marks: Vec<(InitiatorId, Mark)>,
}

impl Journal {
    /// A drive works without its journal, so that a full disk does not stop a restore.
    pub fn open(path: &Path, initiators: Initiators) -> Self {
        let (text, names) = (fs::read_to_string(path).unwrap_or_default(), initiators());
        let parse = |line: &str| {
            let (name, word) = line.split_once(' ')?;
            let (id, _) = names.iter().find(|(_, known)| ***known == *name)?;
            Some((*id, [Mark::Positioned, Mark::Buffered].into_iter().find(|mark| mark.word() == word)?))
        };
        let marks = text.lines().take_while(|line| !line.is_empty()).filter_map(parse).collect();
        let file = File::options().write(true).create(true).truncate(false).open(path);
        let file = file.inspect_err(|error| log::warn!("{}: {error}", path.display())).ok();
        let journal = Self { file: file.map(|file| (file, initiators)), marks };
        // This claims the file's block while the disk has room.
        journal.write();
        journal
    }

    pub fn record(&mut self, marks: impl Iterator<Item = (InitiatorId, Mark)> + Clone) {
        if !marks.clone().eq(self.marks.iter().copied()) {
            self.marks = marks.collect();
            self.write();
        }
    }

    fn write(&self) {
        let Some((file, initiators)) = &self.file else { return };
        let names = initiators();
        let line = |(id, mark): &(InitiatorId, Mark)| Some(format!("{} {}\n", names.get(id)?, mark.word()));
        let text = self.marks.iter().filter_map(line).collect::<String>() + "\n";
        _ = file.write_all_at(text.as_bytes(), 0);
    }
}
