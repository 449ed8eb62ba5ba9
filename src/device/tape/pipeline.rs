//! The front of the write buffer: accepted blocks that are being compressed and encrypted on every core.

use std::collections::VecDeque;
use std::io;
use std::ops::RangeInclusive;
use std::sync::Arc;

use super::encryption::Key;
use super::packed::PackedRun;
use crate::media::{Block, CORES, Job, MAX_OVERHEAD, MAX_SHARED, Work, room_for};

/// A shorter block is encoded sooner than it is handed over.
pub const PIPELINED_LENGTHS: RangeInclusive<usize> = 2 << 10..=MAX_SHARED;
/// Shorter blocks go to other cores in larger batches: one that wakes often takes the core of their initiator.
const SHORT: usize = 32 << 10;
const MAX_BYTES: usize = 8 << 20;

/// What a drive does to a block before it stores it.
pub struct Encoding {
    pub compresses: bool,
    pub key: Option<Arc<Key>>,
}

impl Encoding {
    pub fn apply(&self, block: &mut Block) -> io::Result<()> {
        if self.compresses {
            block.compress();
        }
        self.key.as_ref().map_or(Ok(()), |key| block.encrypt(&key.cipher, &key.labels))
    }
}

struct Encode {
    block: Block,
    encoding: Encoding,
    outcome: io::Result<()>,
}

impl Work for Encode {
    fn run(&mut self) {
        self.outcome = self.encoding.apply(&mut self.block);
    }
}

/// Blocks leave it in the order in which they came.
#[derive(Default)]
pub struct Pipeline {
    /// Each with the length that the host wrote.
    jobs: VecDeque<(Job<Encode>, usize)>,
    bytes: usize,
    unused: Vec<Block>,
    packed: PackedRun,
}

impl Pipeline {
    pub fn blocks(&self) -> u64 {
        self.jobs.len() as u64
    }

    pub fn bytes(&self) -> u64 {
        self.bytes as u64
    }

    /// The most capacity that its blocks and one more can take.
    pub fn worst_footprint(&self, length: usize) -> u64 {
        (self.bytes + length + (self.jobs.len() + 1) * MAX_OVERHEAD) as u64
    }

    /// It holds enough to keep every core busy, or has no work for them.
    pub fn is_full(&self) -> bool {
        self.packed.is_long() || self.bytes >= MAX_BYTES || self.bytes >= *CORES << 20 && self.jobs.len() > 2 * *CORES
    }

    pub fn has_output(&self) -> bool {
        self.jobs.front().is_some_and(|(job, _)| job.is_done())
    }

    /// A buffer that is not much larger than needed, so that the pipeline's bytes bound its memory.
    pub fn take_buffer(&mut self, length: usize) -> Block {
        self.unused.pop().filter(|block| block.capacity() <= room_for(length)).unwrap_or_default()
    }

    pub fn return_buffer(&mut self, block: Block) {
        self.unused.push(block);
    }

    pub fn push(&mut self, block: Block, encoding: Encoding) {
        let (length, job) = (block.payload().len(), Job::new(Encode { block, encoding, outcome: Ok(()) }));
        if !self.packed.is_long() {
            job.share(if length < SHORT { length / 8 } else { length });
        }
        self.jobs.push_back((job, length));
        self.bytes += length;
    }

    /// The oldest block, encoded, and its length before that. This thread helps until it is ready.
    pub fn pop(&mut self) -> Option<(io::Result<Block>, usize)> {
        while !self.has_output() && self.jobs.iter().any(|(job, _)| job.try_run()) {}
        let (job, length) = self.jobs.pop_front()?;
        self.bytes -= length;
        let Encode { block, outcome, .. } = job.finish();
        self.packed.note(length, block.payload().len());
        Some((outcome.map(|()| block), length))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn packed_blocks_pass_straight_through_until_one_shrinks() {
        let (mut pipeline, mut rng) = (Pipeline::default(), fastrand::Rng::with_seed(1));
        let mut pass = |is_random| {
            let mut block = Block::default();
            block.fill(4096).fill_with(|| if is_random { rng.u8(..) } else { 0 });
            pipeline.push(block, Encoding { compresses: true, key: None });
            (pipeline.is_full(), pipeline.pop().unwrap().0.unwrap().payload().len() < 4096)
        };
        (0..16).for_each(|_| assert_eq!(pass(true), (false, false)));
        assert_eq!([pass(true), pass(false), pass(false)], [(true, false), (true, true), (false, true)]);
    }
}
