//! The position of every object, in entries of a fixed size.

use zerocopy::little_endian::U32;
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes};

use super::position::Position;
use crate::media::checksum::placed_checksum;
use crate::media::directory::StoredFile;
use crate::media::error::Result;

pub const ENTRY: u64 = size_of::<Entry>() as u64;
const BATCH: usize = 1024;

#[derive(FromBytes, IntoBytes, Immutable, PartialEq)]
#[repr(C)]
struct Entry {
    offset: [u8; 6],
    filemarks: [u8; 6],
    checksum: U32,
}

impl Entry {
    fn new(at: Position, salt: u32) -> Self {
        let narrow = |number: u64| std::array::from_fn(|byte| number.to_le_bytes()[byte]);
        let mut entry = Self { offset: narrow(at.offset), filemarks: narrow(at.filemarks), checksum: 0.into() };
        entry.checksum.set(placed_checksum(&entry.as_bytes()[..12], at.object, salt));
        entry
    }

    fn position(&self, object: u64) -> Position {
        let widen = |bytes: [u8; 6]| bytes.iter().rfold(0, |number, byte| number << 8 | u64::from(*byte));
        Position { object, filemarks: widen(self.filemarks), offset: widen(self.offset) }
    }
}

pub struct Index {
    file: Box<dyn StoredFile>,
    salt: u32,
    /// The entries in the file. Those in `pending` follow them.
    written: u64,
    pending: Vec<Entry>,
    /// The entries that the disk has room for, so that a full disk can still take a commit.
    reserved: u64,
}

impl Index {
    pub fn new(file: Box<dyn StoredFile>, salt: u32, objects: u64) -> Self {
        Self { file, salt, written: objects, pending: Vec::new(), reserved: 0 }
    }

    pub fn is_cut_short(&self) -> Result<bool> {
        Ok(self.file.size()? < self.written * ENTRY)
    }

    /// Entries past the end describe records that are gone, and must not outlive the next append.
    pub fn is_too_long(&self) -> Result<bool> {
        Ok(self.file.size()? > self.written * ENTRY)
    }

    /// `None` means that the entry is damaged.
    pub fn get(&self, object: u64) -> Option<Position> {
        if let Some(index) = object.checked_sub(self.written) {
            return Some(self.pending.get(index as usize)?.position(object));
        }
        let mut entry = Entry::new_zeroed();
        self.file.read(object * ENTRY, entry.as_mut_bytes()).ok()?;
        let at = entry.position(object);
        (entry == Entry::new(at, self.salt) && at.is_possible()).then_some(at)
    }

    pub fn push(&mut self, at: Position) -> Result {
        if self.pending.len() >= BATCH {
            self.write_pending()?;
        }
        if at.object >= self.reserved {
            self.file.reserve(at.object * ENTRY..(at.object + BATCH as u64) * ENTRY)?;
            self.reserved = at.object + BATCH as u64;
        }
        self.pending.push(Entry::new(at, self.salt));
        Ok(())
    }

    /// Continues after the first `objects` entries.
    pub fn keep(&mut self, objects: u64) {
        self.written = self.written.min(objects);
        self.pending.truncate((objects - self.written) as usize);
    }

    /// Goes on as if the file held `objects` entries. Any that it lacks count as damaged.
    pub fn assume(&mut self, objects: u64) {
        self.pending.clear();
        self.written = objects;
    }

    pub fn trim(&mut self) -> Result {
        self.reserved = 0;
        self.file.resize(self.written * ENTRY)
    }

    pub fn sync(&mut self) -> Result {
        self.write_pending()?;
        self.file.sync()
    }

    fn write_pending(&mut self) -> Result {
        self.file.write(self.written * ENTRY, self.pending.as_bytes())?;
        self.assume(self.written + self.pending.len() as u64);
        Ok(())
    }
}
