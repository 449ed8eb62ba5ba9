//! What the contestants have in common, and the simplest of them: a plain file.

use std::fs::File;
use std::io::{Read, Seek, Write};
use std::ops::Range;
use std::sync::mpsc::{SyncSender, sync_channel};

use crate::data::POOL;
use crate::report::{rate, seconds};

pub const MAX_BLOCK: usize = 16 << 20;
pub const LARGE: usize = 256 << 10;
pub const SMALL: usize = 10 << 10;
const WRITEBACK_STEP: usize = 8 << 20;

/// Where block `number` lies in the pool.
pub fn block(number: usize, size: usize) -> Range<usize> {
    let start = number % (POOL / size) * size;
    start..start + size
}

/// A blank medium with a pool of data at hand. Each call returns when its command has finished.
pub trait Recorder {
    fn write(&mut self, block: Range<usize>);
    /// Ends the file, and makes it durable.
    fn flush(&mut self);
    fn rewind(&mut self);
    fn read(&mut self, size: usize);
    fn last_read(&self, size: usize) -> Vec<u8>;

    /// Writes one file. Returns the rate.
    fn write_file(&mut self, size: usize, blocks: usize) -> f64 {
        let time = seconds(|| {
            (0..blocks).for_each(|number| self.write(block(number, size)));
            self.flush();
        });
        rate(size * blocks, time)
    }

    /// Reads it back. Returns the rate.
    fn read_file(&mut self, pool: &[u8], size: usize, blocks: usize) -> f64 {
        self.rewind();
        let time = seconds(|| (0..blocks).for_each(|_| self.read(size)));
        assert!(self.last_read(size) == pool[block(blocks - 1, size)], "other data came back");
        rate(size * blocks, time)
    }

    fn stream(&mut self, pool: &[u8], size: usize, blocks: usize) -> [f64; 2] {
        warm_free_memory(size * blocks);
        [self.write_file(size, blocks), self.read_file(pool, size, blocks)]
    }
}

/// A VM may hand free memory back to its host, and then fills its page cache at a fraction of the speed.
/// Without this, that hits whoever's turn comes at the wrong time, in every round.
pub fn warm_free_memory(bytes: usize) {
    let (mut file, piece) = (tempfile::tempfile().unwrap(), vec![0; LARGE]);
    (0..bytes / LARGE).for_each(|_| file.write_all(&piece).unwrap());
}

/// Drops a synced file from the page cache.
pub fn evict(file: &File) {
    rustix::fs::fadvise(file, 0, None, rustix::fs::Advice::DontNeed).unwrap();
}

pub struct PlainFile<'a> {
    pub file: File,
    pool: &'a [u8],
    buffer: Vec<u8>,
    unflushed: usize,
    write_back: SyncSender<()>,
}

impl<'a> PlainFile<'a> {
    pub fn new(pool: &'a [u8]) -> Self {
        let (file, (write_back, requests)) = (tempfile::tempfile().unwrap(), sync_channel(1));
        let same_file = file.try_clone().unwrap();
        std::thread::spawn(move || requests.into_iter().for_each(|()| same_file.sync_data().unwrap()));
        Self { file, pool, buffer: vec![0; MAX_BLOCK], unflushed: 0, write_back }
    }
}

impl Recorder for PlainFile<'_> {
    /// Syncs in the background as a cartridge does, or the file would be the slower for its long flush.
    fn write(&mut self, block: Range<usize>) {
        self.unflushed += block.len();
        self.file.write_all(&self.pool[block]).unwrap();
        if self.unflushed >= WRITEBACK_STEP {
            self.unflushed = 0;
            _ = self.write_back.try_send(());
        }
    }

    fn flush(&mut self) {
        self.file.sync_data().unwrap();
    }

    fn rewind(&mut self) {
        self.file.rewind().unwrap();
    }

    fn read(&mut self, size: usize) {
        self.file.read_exact(&mut self.buffer[..size]).unwrap();
    }

    fn last_read(&self, size: usize) -> Vec<u8> {
        self.buffer[..size].to_vec()
    }
}
