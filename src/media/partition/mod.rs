//! One partition of a cartridge: a sequence of blocks and filemarks in a data file, and its index.

mod commit;
mod index;
mod read;
mod record;
mod scan;
mod write;

use std::collections::VecDeque;
use std::io::ErrorKind;
use std::path::PathBuf;

pub use read::Object;
pub use record::RECORD_HEADER;

use super::buffer::Buffer;
use super::folder::{Blob, Open, scratch_file};
use super::{Error, Folder, MAX_CAPACITY, Result, crc32c};
use commit::{Commit, RECORDS_START, Slots};
use index::Index;

/// A place between two objects, by what lies before it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Position {
    /// Blocks and filemarks together.
    pub object: u64,
    pub filemarks: u64,
    /// Bytes of capacity.
    pub offset: u64,
}

impl Position {
    /// Whether some sequence of records could start here and end at `later`.
    fn leads_to(self, later: Self) -> bool {
        let objects = later.object.checked_sub(self.object);
        let filemarks = later.filemarks.checked_sub(self.filemarks);
        let room = later.offset.checked_sub(self.offset).map(|bytes| bytes / RECORD_HEADER as u64);
        filemarks.is_some() && filemarks <= objects && objects <= room
    }

    fn is_possible(self) -> bool {
        self.offset <= MAX_CAPACITY && Self::default().leads_to(self)
    }
}

/// A checksum that holds only at one place in one partition, so that a copy of a cartridge
/// stored inside a block is never taken for the real thing.
fn placed_checksum(bytes: &[u8], place: u64, salt: u32) -> u32 {
    let mut input = [0; 64];
    let length = 12 + bytes.len();
    input[..4].copy_from_slice(&salt.to_le_bytes());
    input[4..12].copy_from_slice(&place.to_le_bytes());
    input[12..length].copy_from_slice(bytes);
    crc32c(&input[..length])
}

struct DataFile {
    file: Box<dyn Blob>,
    path: PathBuf,
    salt: u32,
}

impl DataFile {
    fn open(folder: &dyn Folder, number: usize, salt: u32, how: Open) -> Result<Self> {
        let [name, _] = Partition::file_names(number);
        let (file, path) = (folder.open(&name, how)?, folder.path(&name));
        Ok(Self { file, path, salt })
    }

    fn slots(&self) -> Result<Slots> {
        self.records_size()?;
        Slots::read(&*self.file, self.salt, &self.path)
    }

    fn records_size(&self) -> Result<u64> {
        (self.file.size()?.checked_sub(RECORDS_START)).ok_or_else(|| self.damaged())
    }

    fn read_records(&self, offset: u64, buffer: &mut [u8]) -> Result {
        self.file.read(RECORDS_START + offset, buffer)
    }

    fn damaged(&self) -> Error {
        Error::Damaged(self.path.clone())
    }

    /// The end of data by the records alone. A remainder counts as one damaged block, so that
    /// damage is not mistaken for the end.
    fn guess_end(&self) -> Result<Position> {
        let size = self.records_size()?.min(MAX_CAPACITY);
        let mut end = scan::scan(self, None, &mut |_| Ok(()))?;
        if size >= end.offset + RECORD_HEADER as u64 {
            (end.object, end.offset) = (end.object + 1, size);
        }
        Ok(end)
    }
}

pub struct Partition {
    data: DataFile,
    index: Index,
    /// What a crash would leave.
    committed: Commit,
    latest_slot: usize,
    /// The end of the records that are in the file whole.
    stored: Position,
    /// Of each record after those: its end, and the length that the host wrote.
    unstored: VecDeque<(Position, u64)>,
    /// The bytes that the host has written since the commit.
    uncommitted_bytes: u64,
    /// Those of them that were accepted and then lost, until someone takes the count.
    pub lost_bytes: u64,
    end: Position,
    /// The bytes before `end` that are not in the file yet.
    pending: Buffer,
    /// Where write-back has been started up to.
    written_back: u64,
    /// The files may hold records or a commit past `end`, which must go before anything is added.
    untidy: bool,
    is_read_only: bool,
    /// What was found damaged, and could be made good, since the partition was opened.
    pub repairs: Vec<&'static str>,
}

impl Partition {
    pub(super) fn file_names(number: usize) -> [String; 2] {
        ["data", "index"].map(|kind| format!("{number}.{kind}"))
    }

    pub(super) fn holds_records(folder: &dyn Folder, number: usize) -> bool {
        DataFile::open(folder, number, 0, Open::Read).and_then(|data| data.records_size()).is_ok_and(|size| size > 0)
    }

    /// Makes the files of an empty partition, in place of any that are there.
    pub(super) fn create(folder: &dyn Folder, number: usize, salt: u32) -> Result {
        let [data, index] = Self::file_names(number).map(|name| folder.open(&name, Open::Create));
        index?.resize(0)?;
        Self::make_empty(&*data?, salt)
    }

    /// A read-only cartridge that was never opened has no files.
    pub(super) fn blank_stand_in() -> Result<Self> {
        let data = DataFile { file: scratch_file()?, path: PathBuf::new(), salt: 0 };
        Self::make_empty(&*data.file, data.salt)?;
        Self::new(data, scratch_file()?, true)
    }

    fn make_empty(data: &dyn Blob, salt: u32) -> Result {
        data.resize(0)?;
        // Real zeros, so that a commit never needs space on a full disk.
        data.write(0, &[0; RECORDS_START as usize])?;
        Commit::default().write(data, salt, &mut 0)?;
        data.sync()
    }

    /// The end of data as of the last commit. It needs no lock and changes nothing.
    pub(super) fn peek_end(folder: &dyn Folder, number: usize, salt: u32) -> Result<Position> {
        let data = DataFile::open(folder, number, salt, Open::Read)?;
        data.slots()?.latest().map_or_else(|| data.guess_end(), |commit| Ok(commit.end))
    }

    pub(super) fn open(folder: &dyn Folder, number: usize, salt: u32) -> Result<Self> {
        let ([_, index], is_read_only) = (Self::file_names(number), folder.is_read_only());
        let data = DataFile::open(folder, number, salt, if is_read_only { Open::Read } else { Open::Write })?;
        // A cartridge that cannot be read is given no index file.
        data.slots()?;
        let index = match folder.open(&index, if is_read_only { Open::Read } else { Open::Create }) {
            Err(error) if is_read_only && error.is(ErrorKind::NotFound) => scratch_file(),
            opened => opened,
        };
        Self::new(data, index?, is_read_only)
    }

    fn new(data: DataFile, index: Box<dyn Blob>, is_read_only: bool) -> Result<Self> {
        let (slots, salt) = (data.slots()?, data.salt);
        let committed = match slots.latest() {
            Some(commit) => commit,
            None => Commit { sequence: 0, end: data.guess_end()? },
        };
        let end = committed.end;
        if !is_read_only {
            slots.mend(&*data.file, committed, salt)?;
            // A killed daemon leaves the records that it had not committed.
            if !slots.any_damaged() && data.records_size()? > end.offset {
                _ = data.file.resize(RECORDS_START + end.offset);
            }
        }
        let index = Index::new(index, salt, end.object);
        let mut partition = Self {
            untidy: !is_read_only && (data.records_size()? != end.offset || index.is_too_long()?),
            data,
            index,
            committed,
            latest_slot: 0,
            stored: end,
            unstored: VecDeque::new(),
            uncommitted_bytes: 0,
            lost_bytes: 0,
            is_read_only,
            end,
            pending: Buffer::default(),
            written_back: end.offset,
            repairs: Vec::new(),
        };
        if slots.any_damaged() {
            partition.note_repair("a damaged commit slot");
        }
        if slots.latest().is_none() || partition.index.is_cut_short()? {
            partition.rebuild_index()?;
        }
        Ok(partition)
    }

    /// The end of data.
    pub fn end(&self) -> Position {
        self.end
    }

    pub(super) fn commits(&self) -> u64 {
        self.committed.sequence
    }

    pub fn rebuild_index(&mut self) -> Result {
        self.sync()?;
        if self.is_read_only {
            self.index = Index::new(scratch_file()?, self.data.salt, 0);
        }
        let (index, end) = (&mut self.index, self.end);
        index.keep(0);
        let mut push = |at| index.push(at);
        let rebuilt = scan::scan(&self.data, Some(end), &mut push)
            .and_then(|reached| scan::bridge(reached, end, &mut push))
            .and_then(|()| index.sync());
        index.assume(end.object);
        rebuilt.inspect(|()| self.note_repair("a damaged index"))
    }

    fn note_repair(&mut self, repair: &'static str) {
        if !self.repairs.contains(&repair) {
            log::warn!("{}: made good {repair}", self.data.path.display());
            self.repairs.push(repair);
        }
    }
}
