//! One block on its way between the host's form and the stored form.

use super::buffer::Buffer;

pub const RECORD_HEADER: usize = 40;
pub const MAX_BLOCK: usize = 16 << 20;
/// Compressing takes a second buffer, and two of the largest size are more memory than a drive may have.
const MAX_COMPRESSIBLE: usize = 8 << 20;
/// While data does not shrink, blocks of eight times this size or more are judged by this much of their end.
const SAMPLE: usize = 8 << 10;

/// A reusable buffer for a block, with room in front for its record header.
#[derive(Default)]
pub struct Block {
    pub(super) record: Buffer,
    spare: Buffer,
    /// The length that the host wrote.
    pub(super) length: usize,
    pub(super) compressed: bool,
    pub(super) encrypted: bool,
    /// The block was unreadable on the tape that it was imported from.
    pub bad: bool,
    /// The last block that was offered for compression did not shrink.
    is_futile: bool,
}

impl Block {
    /// Starts a new plain block, which the caller fills.
    pub fn fill(&mut self, length: usize) -> &mut [u8] {
        (self.compressed, self.encrypted, self.bad) = (false, false, false);
        self.record.clear();
        self.truncate(length);
        self.payload_mut()
    }

    /// Sets the length of a plain block.
    pub fn truncate(&mut self, length: usize) {
        self.length = length;
        self.resize_payload(length);
    }

    /// The bytes in their present form.
    pub fn payload(&self) -> &[u8] {
        self.record.get(RECORD_HEADER..).unwrap_or_default()
    }

    pub(super) fn payload_mut(&mut self) -> &mut [u8] {
        &mut self.record[RECORD_HEADER..]
    }

    pub(super) fn resize_payload(&mut self, length: usize) {
        self.record.resize(RECORD_HEADER + length);
    }

    /// The capacity that the block takes in its present form.
    pub fn footprint(&self) -> u64 {
        self.record.len() as u64
    }

    pub fn is_encrypted(&self) -> bool {
        self.encrypted
    }

    /// Compresses a plain block if that saves at least 1/32.
    pub fn compress(&mut self) {
        let is_sampled = self.is_futile && self.length >= 8 * SAMPLE;
        if self.length > MAX_COMPRESSIBLE || is_sampled && self.pack_last(SAMPLE).is_none() {
            return;
        }
        let packed = self.pack_last(self.length);
        self.is_futile = packed.is_none();
        if let Some(packed) = packed {
            self.resize_payload(0);
            self.record.extend(&self.spare[..packed]);
            self.compressed = true;
        }
    }

    /// Compresses the last `length` bytes into `spare`. Returns their new length if that pays.
    fn pack_last(&mut self, length: usize) -> Option<usize> {
        self.spare.resize(lz4_flex::block::get_maximum_output_size(length));
        let packed = lz4_flex::compress_into(&self.record[self.record.len() - length..], &mut self.spare);
        packed.ok().filter(|packed| *packed < length - length / 32)
    }

    /// Undoes `compress`. Returns whether that gave a plain block of the right length.
    #[must_use]
    pub fn expand(&mut self) -> bool {
        if !self.compressed {
            return self.payload().len() == self.length;
        }
        self.spare.clear();
        self.spare.extend(&self.record[RECORD_HEADER..]);
        self.fill(self.length);
        let expanded = lz4_flex::decompress_into(&self.spare, &mut self.record[RECORD_HEADER..]);
        expanded.is_ok_and(|length| length == self.length)
    }
}
