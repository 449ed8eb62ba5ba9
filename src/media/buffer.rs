//! A byte buffer for the hot path.

use std::ops::{Deref, DerefMut};

/// Like a `Vec`, but growing back to an earlier length neither allocates nor clears.
#[derive(Default)]
pub struct Buffer {
    bytes: Vec<u8>,
    length: usize,
}

impl Buffer {
    /// New bytes hold leftovers, which the caller overwrites.
    pub fn resize(&mut self, length: usize) {
        if length > self.bytes.len() {
            self.bytes.resize(length, 0);
        }
        self.length = length;
    }

    pub fn extend(&mut self, bytes: &[u8]) {
        let start = self.length;
        self.resize(start + bytes.len());
        self[start..].copy_from_slice(bytes);
    }

    pub fn remove_front(&mut self, count: usize) {
        self.copy_within(count.., 0);
        self.length -= count;
    }

    pub fn capacity(&self) -> usize {
        self.bytes.len()
    }

    pub fn clear(&mut self) {
        self.length = 0;
    }
}

impl Deref for Buffer {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes[..self.length]
    }
}

impl DerefMut for Buffer {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.bytes[..self.length]
    }
}
