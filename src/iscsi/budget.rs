//! Bounds the memory that one host's commands hold.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::scsi::MAX_TRANSFER;

const LIMIT: usize = 4 * MAX_TRANSFER;

#[derive(Default)]
pub struct Budget(Arc<AtomicUsize>);

/// Gives its bytes back when it is dropped.
pub struct Lease(Arc<AtomicUsize>, usize);

impl Budget {
    pub fn lease(&self, bytes: usize) -> Option<Lease> {
        let taken = self.0.fetch_update(Relaxed, Relaxed, |used| Some(used + bytes).filter(|total| *total <= LIMIT));
        taken.ok().map(|_| Lease(self.0.clone(), bytes))
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.0.fetch_sub(self.1, Relaxed);
    }
}
