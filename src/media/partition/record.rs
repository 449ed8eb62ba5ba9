//! The header in front of every block and filemark.

use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes};

use super::data_file::DataFile;
use super::position::Position;
use crate::media::block::{Block, MAX_BLOCK, MAX_OVERHEAD, RECORD_HEADER};
use crate::media::checksum::{crc32c, placed_checksum};

const _: () = assert!(size_of::<Header>() == RECORD_HEADER);

pub const MAGIC: [u8; 4] = *b"VTRC";

const BLOCK: u8 = 1;
const FILEMARK: u8 = 2;

const COMPRESSED: u8 = 0x01;
const ENCRYPTED: u8 = 0x02;
const BAD: u8 = 0x04;

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub struct Header {
    magic: [u8; 4],
    kind: u8,
    flags: u8,
    reserved: [u8; 2],
    object: U64,
    filemarks: U64,
    length: U32,
    stored: U32,
    payload_checksum: U32,
    checksum: U32,
}

impl Header {
    /// The header of a block, or without one of a filemark.
    pub fn new(at: Position, block: Option<&Block>, salt: u32) -> Self {
        let mut header = Self::new_zeroed();
        (header.magic, header.kind) = (MAGIC, FILEMARK);
        header.object.set(at.object);
        header.filemarks.set(at.filemarks);
        if let Some(block) = block {
            let flag = |set: bool, flag: u8| if set { flag } else { 0 };
            header.kind = BLOCK;
            header.flags = flag(block.compressed, COMPRESSED) | flag(block.encrypted, ENCRYPTED) | flag(block.bad, BAD);
            header.length.set(block.length as u32);
            header.stored.set(block.payload().len() as u32);
            header.payload_checksum.set(crc32c(block.payload()));
        }
        header.checksum.set(header.due_checksum(at.offset, salt));
        header
    }

    fn due_checksum(&self, offset: u64, salt: u32) -> u32 {
        placed_checksum(&self.as_bytes()[..RECORD_HEADER - 4], offset, salt)
    }

    /// The header at `offset`, if a whole one is there.
    pub fn read(data: &DataFile, offset: u64) -> Option<Self> {
        let mut header = Self::new_zeroed();
        data.read_records(offset, header.as_mut_bytes()).ok()?;
        let whole = header.magic == MAGIC
            && header.checksum == header.due_checksum(offset, data.salt)
            && matches!(header.kind, BLOCK | FILEMARK)
            && header.length.get() as usize <= MAX_BLOCK
            && header.stored.get() as usize <= MAX_BLOCK + MAX_OVERHEAD - RECORD_HEADER
            && header.position(offset).is_possible();
        whole.then_some(header)
    }

    /// The header of the object at `at`, in a partition that ends at `end`.
    pub fn read_at(data: &DataFile, at: Position, end: Position) -> Option<Self> {
        Self::read(data, at.offset).filter(|header| header.position(at.offset) == at && header.next(at).leads_to(end))
    }

    pub fn length(&self) -> usize {
        self.length.get() as usize
    }

    /// The longer of the block's two forms.
    pub fn size(&self) -> usize {
        self.length.get().max(self.stored.get()) as usize
    }

    pub fn is_encrypted(&self) -> bool {
        self.flags & ENCRYPTED != 0
    }

    pub fn is_filemark(&self) -> bool {
        self.kind == FILEMARK
    }

    pub fn position(&self, offset: u64) -> Position {
        Position { object: self.object.get(), filemarks: self.filemarks.get(), offset }
    }

    /// The position after the record that starts at `at`.
    pub fn next(&self, at: Position) -> Position {
        Position {
            object: at.object + 1,
            filemarks: at.filemarks + u64::from(self.is_filemark()),
            offset: at.offset + RECORD_HEADER as u64 + u64::from(self.stored.get()),
        }
    }

    /// Reads the payload into `block`. Returns whether it is whole.
    pub fn read_block(&self, data: &DataFile, at: Position, block: &mut Block) -> bool {
        let payload = block.fill(self.stored.get() as usize);
        let whole = data.read_records(at.offset + RECORD_HEADER as u64, payload).is_ok()
            && self.payload_checksum == crc32c(payload);
        block.length = self.length.get() as usize;
        block.compressed = self.flags & COMPRESSED != 0;
        block.encrypted = self.is_encrypted();
        block.bad = self.flags & BAD != 0;
        whole
    }
}
