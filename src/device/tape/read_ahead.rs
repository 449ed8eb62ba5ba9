//! After a READ, the next blocks are fetched and decoded while the initiator is busy with the last.

use std::collections::VecDeque;
use std::sync::Arc;

use super::encryption::{Key, decrypt};
use super::packed::PackedRun;
use crate::media::{Block, CORES, Job, MAX_OVERHEAD, MAX_SHARED, Partition, Position, Record, Work};
use crate::scsi::{Command, Nexus, op};

/// A shorter block is decoded sooner than the initiator asks for the next, so one ahead is enough.
const MIN_SHARED: usize = 32 << 10;
const MAX_BYTES: usize = 4 << 20;

/// A block that has been read and decoded.
pub struct Fetched {
    /// Where the head is after it.
    pub next: Position,
    pub stored_length: usize,
}

struct Fetch {
    record: Record,
    /// A longer block is left alone, which bounds the memory.
    limit: usize,
    key: Option<Arc<Key>>,
    block: Block,
    /// `None` for anything but a readable block.
    fetched: Option<Fetched>,
}

impl Work for Fetch {
    fn run(&mut self) {
        let Self { record, limit, key, block, .. } = self;
        let next = record.read_block(*limit, block).filter(|_| !block.bad);
        let fetched = next.map(|next| Fetched { next, stored_length: block.payload().len() });
        self.fetched = fetched.filter(|_| decrypt(block, key.as_ref()).is_ok() && block.expand());
    }
}

#[derive(Default)]
pub struct ReadAhead {
    reader: Option<Nexus>,
    /// The READs in a row so far. No more blocks than that are fetched, in case the series ends.
    series: usize,
    packed: PackedRun,
    /// For the objects in front of the head, in their order.
    jobs: VecDeque<Job<Fetch>>,
}

impl ReadAhead {
    /// Any other command may move the head or change the key.
    pub fn keep_only_for(&mut self, command: &Command) {
        if self.reader != Some(command.nexus) || !op::READ_6.matches(&command.cdb) {
            *self = Self::default();
        }
    }

    pub fn reader(&self) -> Option<Nexus> {
        self.reader
    }

    /// Notes that a block has gone to `reader`.
    pub fn follow(&mut self, reader: Nexus) {
        (self.reader, self.series) = (Some(reader), self.series + 1);
    }

    /// Puts the block at `at` into `block` if it has been fetched. Otherwise the series is over.
    pub fn take(&mut self, at: Position, block: &mut Block) -> Option<Fetched> {
        while self.jobs.front().is_some_and(|job| !job.is_done()) && self.jobs.iter().any(Job::try_run) {}
        let fetched = self.jobs.pop_front().map(Job::finish).and_then(|fetch| {
            *block = fetch.block;
            fetch.fetched.filter(|_| fetch.record.at == at)
        });
        match &fetched {
            Some(fetched) => self.packed.note(block.payload().len(), fetched.stored_length),
            None => (self.reader, self.jobs) = Default::default(),
        }
        fetched
    }

    /// Starts on what follows `at`, expecting blocks like `last`, whose buffer it takes over.
    pub fn fill(&mut self, records: &Partition, at: Position, last: &mut Block, key: Option<&Arc<Key>>) {
        let length = last.payload().len();
        let is_shared = (MIN_SHARED..=MAX_SHARED).contains(&length) && !self.packed.is_long();
        let depth = if is_shared { self.series.min(4 * *CORES).min(MAX_BYTES / length) } else { 1 };
        let limit = if is_shared { 2 * length + MAX_OVERHEAD } else { usize::MAX };
        for ahead in self.jobs.len()..depth {
            let Some(place) = (if ahead == 0 { Some(at) } else { records.look_up(at.object + ahead as u64) }) else {
                break;
            };
            let block = std::mem::take(last);
            let job = Job::new(Fetch { record: records.record(place), limit, key: key.cloned(), block, fetched: None });
            if ahead > 0 {
                job.share(length);
            }
            self.jobs.push_back(job);
        }
        self.jobs.front().inspect(|job| _ = job.try_run());
    }
}
