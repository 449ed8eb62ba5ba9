//! A descriptor chain as two streams of bytes, whatever its layout (virtio 1.2, 2.7.5).

use std::collections::VecDeque;
use std::ops::Range;

use virtio_queue::desc::split::Descriptor;
use vm_memory::{Bytes, GuestAddress, GuestMemoryBackend, GuestMemoryMmap};

use super::memory::Memory;
use super::violation::{Result, Violation};
use crate::scsi::{self, Failure, MAX_TRANSFER, Transfer};

/// Enough for the largest transfer in single pages, with headers.
const MAX_DESCRIPTORS: usize = MAX_TRANSFER / 4096 + 64;

/// Pieces of guest memory that are used up from the front.
#[derive(Default)]
pub struct Segments {
    pieces: VecDeque<(GuestAddress, usize)>,
    length: usize,
}

impl Segments {
    fn push(&mut self, address: GuestAddress, length: usize) {
        match self.pieces.back_mut() {
            _ if length == 0 => {}
            Some((last, size)) if last.0.checked_add(*size as u64) == Some(address.0) => *size += length,
            _ => self.pieces.push_back((address, length)),
        }
        self.length += length;
    }

    /// Passes the pieces of the first `length` bytes to `visit`, with their offsets among them.
    fn consume(&mut self, length: usize, mut visit: impl FnMut(GuestAddress, Range<usize>)) {
        let mut done = 0;
        while done < length
            && let Some((address, size)) = self.pieces.pop_front()
        {
            let used = size.min(length - done);
            visit(address, done..done + used);
            if used < size {
                self.pieces.push_front((GuestAddress(address.0.saturating_add(used as u64)), size - used));
            }
            done += used;
        }
        self.length -= done;
    }

    fn lie_in(&self, memory: &GuestMemoryMmap) -> bool {
        self.pieces.iter().all(|(address, length)| memory.check_range(*address, *length))
    }
}

/// The ring's own descriptors, or an indirect table.
#[derive(Clone, Copy)]
pub struct DescriptorTable {
    pub address: u64,
    pub size: usize,
}

impl DescriptorTable {
    fn get(self, index: u16, memory: &GuestMemoryMmap) -> Result<Descriptor> {
        if usize::from(index) >= self.size {
            return Err(Violation::BrokenChain);
        }
        let offset = u64::from(index) * size_of::<Descriptor>() as u64;
        Ok(memory.read_obj(GuestAddress(self.address.saturating_add(offset)))?)
    }
}

/// The descriptors are copied and checked once, so the guest cannot change them afterwards.
pub struct Chain {
    memory: Memory,
    readable: Segments,
    writable: Segments,
    /// Every buffer lies in shared memory. Otherwise the request can only be failed.
    pub is_reachable: bool,
    /// Bytes that have been written to the guest.
    pub written: usize,
}

impl Chain {
    /// The queue crate walks only the next available chain, and a restart needs older ones too.
    pub fn parse(mut table: DescriptorTable, head: u16, memory: Memory) -> Result<Self> {
        let (mut readable, mut writable) = (Segments::default(), Segments::default());
        let (mut index, mut is_indirect) = (head, false);
        for _ in 0..MAX_DESCRIPTORS {
            let descriptor = table.get(index, &memory)?;
            let (address, length) = (descriptor.addr(), descriptor.len() as usize);
            if descriptor.refers_to_indirect_table() {
                table = DescriptorTable { address: address.0, size: length / size_of::<Descriptor>() };
                if is_indirect || !length.is_multiple_of(size_of::<Descriptor>()) || table.size > u16::MAX.into() {
                    break;
                }
                (index, is_indirect) = (0, true);
                continue;
            }
            match descriptor.is_write_only() {
                true => writable.push(address, length),
                false if writable.length == 0 => readable.push(address, length),
                false => return Err(Violation::WrongOrder),
            }
            // The used ring and the residual count in 32 bits.
            if readable.length + writable.length > u32::MAX as usize {
                break;
            }
            if !descriptor.has_next() {
                let is_reachable = readable.lie_in(&memory) && writable.lie_in(&memory);
                return Ok(Self { memory, readable, writable, is_reachable, written: 0 });
            }
            index = descriptor.next();
        }
        Err(Violation::BrokenChain)
    }

    pub fn read_header(&mut self, header: &mut [u8]) -> Result {
        self.receive(header).or(Err(Violation::TooShort))
    }

    /// Sets aside the room for a response, which comes before the data and is written after it.
    ///
    /// A request must never be handed back without one: the driver would read its own zeros as GOOD.
    pub fn reserve_response(&mut self, length: usize) -> Result<Segments> {
        let mut response = Segments::default();
        self.writable.consume(length, |address, bytes| response.push(address, bytes.len()));
        if response.length < length {
            return Err(Violation::TooShort);
        }
        (self.is_reachable || response.lie_in(&self.memory)).then_some(response).ok_or(Violation::OutsideMemory)
    }

    pub fn respond(&mut self, room: Segments, response: &[u8]) {
        self.writable = room;
        self.send(response);
    }
}

/// Copying cannot fail in a reachable chain, whose memory stays mapped.
impl Transfer for Chain {
    fn offered(&self) -> usize {
        self.readable.length
    }

    fn room(&self) -> usize {
        self.writable.length
    }

    fn receive(&mut self, buffer: &mut [u8]) -> scsi::Result {
        if buffer.len() > self.offered() {
            return Err(Failure::Overrun);
        }
        self.readable.consume(buffer.len(), |address, bytes| _ = self.memory.read_slice(&mut buffer[bytes], address));
        Ok(())
    }

    fn send(&mut self, data: &[u8]) {
        self.written += data.len().min(self.room());
        self.writable.consume(data.len(), |address, bytes| _ = self.memory.write_slice(&data[bytes], address));
    }
}
