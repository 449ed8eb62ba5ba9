//! The disk, and moving its blocks.

use std::ops::Range;
use std::sync::Arc;

use super::modes::DiskModes;
use crate::device::attentions::Attentions;
use crate::device::log_pages::ErrorCounters;
use crate::media::{self, DiskImage};
use crate::scsi::sbc::{BLOCK_LENGTH, BlockRange, Verify10};
use crate::scsi::{Command, Failure, MAX_TRANSFER, Result, Sense};

/// Transfers pass through a buffer of this size.
const CHUNK: usize = 256 << 10;

pub struct Disk {
    pub(super) image: DiskImage,
    pub(super) modes: DiskModes,
    pub(super) attentions: Arc<Attentions>,
    pub(super) stopped: bool,
    pub(super) reads: ErrorCounters,
    pub(super) writes: ErrorCounters,
    buffer: Vec<u8>,
}

impl Disk {
    pub fn new(image: DiskImage, size: u64, attentions: Arc<Attentions>) -> Self {
        Self {
            image,
            modes: DiskModes::new(size / BLOCK_LENGTH),
            attentions,
            stopped: false,
            reads: ErrorCounters::default(),
            writes: ErrorCounters::default(),
            buffer: vec![0; CHUNK],
        }
    }

    pub fn blocks(&self) -> u64 {
        self.modes.blocks
    }

    pub(super) fn ready(&self) -> Result {
        (!self.stopped).then_some(()).ok_or(Sense::NOT_STARTED.into())
    }

    /// The bytes of the image that a command names.
    fn bytes(&self, BlockRange { blocks, .. }: &BlockRange) -> Result<Range<u64>> {
        self.ready()?;
        match blocks.end > self.blocks() {
            true => Err(Sense::BLOCK_OUT_OF_RANGE.into()),
            false => Ok(blocks.start * BLOCK_LENGTH..blocks.end * BLOCK_LENGTH),
        }
    }

    /// The size of a transfer, and its chunks by offset and length.
    fn chunks(&self, range: &BlockRange) -> Result<(usize, impl Iterator<Item = (u64, usize)> + use<>)> {
        let Range { start, end } = self.bytes(range)?;
        if end - start > MAX_TRANSFER as u64 {
            return Err(Failure::in_cdb(range.length_field));
        }
        let chunk = move |offset: u64| (offset, CHUNK.min((end - offset) as usize));
        Ok(((end - start) as usize, (start..end).step_by(CHUNK).map(chunk)))
    }

    fn read_chunk(&mut self, offset: u64, length: usize) -> Result<&[u8]> {
        if let Err(error) = self.image.read(offset, &mut self.buffer[..length]) {
            return Err(failed(&mut self.reads, &error, Sense::READ_ERROR.with_information(offset / BLOCK_LENGTH)));
        }
        self.reads.bytes += length as u64;
        Ok(&self.buffer[..length])
    }

    pub(super) fn read<L>(&mut self, command: &mut Command, _any_size: L) -> Result {
        let range = BlockRange::of(&command.cdb);
        let (size, chunks) = self.chunks(&range)?;
        command.expect_room(size)?;
        if range.fua {
            self.flush()?;
        }
        for (offset, length) in chunks {
            command.data.send(self.read_chunk(offset, length)?);
        }
        Ok(())
    }

    pub(super) fn verify(&mut self, command: &mut Command, cdb: Verify10) -> Result {
        let (size, chunks) = self.chunks(&BlockRange::of(&command.cdb))?;
        command.expect_offered(if cdb.bytchk { size } else { 0 })?;
        let mut expected = Vec::new();
        for (index, (offset, length)) in chunks.enumerate() {
            expected.resize(if cdb.bytchk { length } else { 0 }, 0);
            command.data.receive(&mut expected)?;
            let stored = self.read_chunk(offset, length)?;
            if let Some(at) = expected.iter().zip(stored).position(|(a, b)| a != b) {
                return Err(Sense::MISCOMPARE.with_information(index * CHUNK + at).into());
            }
        }
        Ok(())
    }

    pub(super) fn write<L>(&mut self, command: &mut Command, _any_size: L) -> Result {
        let range = BlockRange::of(&command.cdb);
        let (size, chunks) = self.chunks(&range)?;
        command.expect_offered(size)?;
        for (offset, length) in chunks {
            let chunk = &mut self.buffer[..length];
            command.data.receive(chunk)?;
            let sense = Sense::WRITE_ERROR.with_information(offset / BLOCK_LENGTH);
            (self.image.write(offset, chunk)).map_err(|error| failed(&mut self.writes, &error, sense))?;
            self.writes.bytes += length as u64;
        }
        if range.fua || !self.modes.write_cache { self.flush() } else { Ok(()) }
    }

    pub(super) fn synchronize_cache<L>(&mut self, command: &mut Command, _any_size: L) -> Result {
        self.bytes(&BlockRange::of(&command.cdb))?;
        self.flush()
    }

    pub fn flush(&mut self) -> Result {
        (self.image.sync()).map_err(|error| failed(&mut self.writes, &error, Sense::WRITE_ERROR))
    }
}

/// Counts a failure of the image. Only the first is logged, because a guest can repeat it at will.
fn failed(counters: &mut ErrorCounters, error: &media::Error, sense: Sense) -> Failure {
    if counters.errors == 0 {
        log::error!("{error}");
    }
    counters.errors += 1;
    sense.into()
}
