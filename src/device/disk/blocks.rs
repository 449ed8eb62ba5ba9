//! The commands that name blocks. Each serves every size of its CDB.

use std::io::Read;
use std::ops::Range;

use super::state::{CHUNK, Disk, failed};
use crate::scsi::sbc::{BLOCK_LENGTH, BlockRange, CompareAndWrite, Verify10};
use crate::scsi::{Command, Failure, MAX_TRANSFER, Result, Sense};

impl Disk {
    /// The bytes of the image that a command names.
    fn bytes(&self, command: &Command) -> Result<Range<u64>> {
        self.ready(command.nexus)?;
        match BlockRange::of(&command.cdb).blocks {
            blocks if blocks.end > self.blocks() => Err(Sense::BLOCK_OUT_OF_RANGE.into()),
            blocks => Ok(blocks.start * BLOCK_LENGTH..blocks.end * BLOCK_LENGTH),
        }
    }

    /// The same, for a command whose work grows with them. Returns their number too.
    fn transfer(&self, command: &Command) -> Result<(Range<u64>, usize)> {
        let bytes = self.bytes(command)?;
        match (bytes.end - bytes.start) as usize {
            size @ ..=MAX_TRANSFER => Ok((bytes, size)),
            _ => Err(Failure::in_cdb(BlockRange::of(&command.cdb).length_field)),
        }
    }

    /// The same for a write, as far as the initiator offers data.
    fn offered_transfer(&self, command: &Command) -> Result<(Range<u64>, usize)> {
        let (bytes, size) = self.transfer(command)?;
        let size = command.offered_part(size, BLOCK_LENGTH as usize)?;
        Ok((bytes.start..bytes.start + size as u64, size))
    }

    fn read_chunk(&mut self, (offset, length): (u64, usize)) -> Result<&[u8]> {
        if let Err(error) = self.image.read(offset, &mut self.buffer[..length]) {
            return Err(failed(&mut self.reads, &error, Sense::READ_ERROR.with_information(offset / BLOCK_LENGTH)));
        }
        self.reads.bytes += length as u64;
        Ok(&self.buffer[..length])
    }

    /// Writes what `fill` puts into each chunk.
    fn write_chunks(&mut self, bytes: Range<u64>, fua: bool, mut fill: impl FnMut(&mut [u8]) -> Result) -> Result {
        for (offset, length) in chunks(bytes) {
            let (chunk, sense) =
                (&mut self.buffer[..length], Sense::WRITE_ERROR.with_information(offset / BLOCK_LENGTH));
            fill(chunk)?;
            self.image.write(offset, chunk).map_err(|error| failed(&mut self.writes, &error, sense))?;
            self.writes.bytes += length as u64;
        }
        if fua || !self.modes.write_cache { self.flush() } else { Ok(()) }
    }

    /// Reads the blocks, and compares them with `expected` as far as that goes.
    fn compare(&mut self, bytes: Range<u64>, expected: &[u8]) -> Result {
        for (start, chunk) in (0..).step_by(CHUNK).zip(chunks(bytes)) {
            let mut pairs = self.read_chunk(chunk)?.iter().zip(expected.get(start..).unwrap_or_default());
            if let Some(at) = pairs.position(|(stored, expected)| stored != expected) {
                return Err(Sense::MISCOMPARE.with_information(start + at).into());
            }
        }
        Ok(())
    }

    pub(super) fn read<L>(&mut self, command: &mut Command, _: L) -> Result {
        let (bytes, size) = self.transfer(command)?;
        command.expect_room(size)?;
        if BlockRange::of(&command.cdb).fua {
            self.flush()?;
        }
        chunks(bytes).try_for_each(|chunk| self.read_chunk(chunk).map(|stored| command.data.send(stored)))
    }

    pub(super) fn write<L>(&mut self, command: &mut Command, _: L) -> Result {
        let (bytes, _) = self.offered_transfer(command)?;
        self.write_chunks(bytes, BlockRange::of(&command.cdb).fua, |chunk| command.data.receive(chunk))
    }

    pub(super) fn verify<L>(&mut self, command: &mut Command, _: L) -> Result {
        let (bytes, size) = self.transfer(command)?;
        let expected = receive(command, if command.cdb.fields::<Verify10>().bytchk { size } else { 0 })?;
        self.compare(bytes, &expected)
    }

    pub(super) fn write_and_verify<L>(&mut self, command: &mut Command, _: L) -> Result {
        let (bytes, size) = self.offered_transfer(command)?;
        let data = receive(command, size)?;
        self.write_chunks(bytes.clone(), true, from_slice(&data))?;
        self.compare(bytes, &data)
    }

    /// It is atomic because a device runs one command at a time.
    pub(super) fn compare_and_write(&mut self, command: &mut Command, cdb: CompareAndWrite) -> Result {
        let (bytes, size) = self.transfer(command)?;
        // Otherwise it is unclear where the second half starts.
        if command.data.offered() != 2 * size {
            return Err(Failure::in_cdb(CompareAndWrite::blocks));
        }
        let data = receive(command, 2 * size)?;
        self.compare(bytes.clone(), &data[..size])?;
        self.write_chunks(bytes, cdb.fua, from_slice(&data[size..]))
    }

    pub(super) fn write_same<L>(&mut self, command: &mut Command, _: L) -> Result {
        let (bytes, size) = self.transfer(command)?;
        if size == 0 || command.data.offered() != BLOCK_LENGTH as usize {
            return Err(Failure::in_cdb(BlockRange::of(&command.cdb).length_field));
        }
        let block = receive(command, BLOCK_LENGTH as usize)?;
        self.write_chunks(bytes, false, |chunk| {
            chunk.chunks_mut(block.len()).for_each(|copy| copy.copy_from_slice(&block));
            Ok(())
        })
    }

    /// Reads as much as one transfer into the host's cache. GOOD says that the rest may not be there.
    pub(super) fn pre_fetch<L>(&mut self, command: &mut Command, _: L) -> Result {
        let Range { start, end } = self.bytes(command)?;
        let end = if start == end { self.blocks() * BLOCK_LENGTH } else { end };
        self.compare(start..end.min(start + MAX_TRANSFER as u64), &[])
    }

    pub(super) fn synchronize_cache<L>(&mut self, command: &mut Command, _: L) -> Result {
        self.bytes(command)?;
        self.flush()
    }
}

/// By offset and length.
fn chunks(Range { start, end }: Range<u64>) -> impl Iterator<Item = (u64, usize)> {
    (start..end).step_by(CHUNK).map(move |offset| (offset, CHUNK.min((end - offset) as usize)))
}

fn receive(command: &mut Command, size: usize) -> Result<Vec<u8>> {
    command.expect_offered(size)?;
    let mut data = vec![0; size];
    command.data.receive(&mut data).map(|()| data)
}

fn from_slice(mut data: &[u8]) -> impl FnMut(&mut [u8]) -> Result {
    move |chunk| data.read_exact(chunk).or(Err(Failure::Overrun))
}
