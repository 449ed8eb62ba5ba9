//! Syncs a file while it is still being written, so that the sync that a guest waits for is short.
//!
//! Merely starting the transfer would leave the data in the disk's own cache, which on a virtual
//! disk holds gigabytes and takes as long to empty as to fill.

use std::fs::File;
use std::ops::Deref;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{Sender, channel};
use std::sync::{Arc, LazyLock, Weak};
use std::{io, thread};

use parking_lot::Mutex;

/// One thread serves all files, and each is in its queue at most once.
static QUEUE: LazyLock<Sender<Weak<WritebackFile>>> = LazyLock::new(|| {
    let (sender, queue) = channel::<Weak<WritebackFile>>();
    let serve = || queue.into_iter().filter_map(|file| file.upgrade()).for_each(|file| file.write_back());
    _ = thread::Builder::new().name("write-back".into()).spawn(serve);
    sender
});

pub struct WritebackFile {
    file: File,
    is_queued: AtomicBool,
    /// The kernel reports a lost write once, so it is kept for `sync`. Every sync holds the lock.
    failure: Mutex<Option<io::Error>>,
}

impl WritebackFile {
    pub fn new(file: File) -> Arc<Self> {
        Arc::new(Self { file, is_queued: AtomicBool::new(false), failure: Mutex::new(None) })
    }

    /// Never waits, and promises nothing.
    pub fn start_writeback(self: &Arc<Self>) {
        if !self.is_queued.swap(true, Relaxed) {
            _ = QUEUE.send(Arc::downgrade(self));
        }
    }

    fn write_back(&self) {
        self.is_queued.store(false, Relaxed);
        // If the owner is syncing, this has nothing to add.
        if let Some(mut failure) = self.failure.try_lock().filter(|failure| failure.is_none()) {
            *failure = self.file.sync_data().err();
        }
    }

    pub fn sync(&self) -> io::Result<()> {
        let mut failure = self.failure.lock();
        let outcome = self.file.sync_data();
        failure.take().map_or(outcome, Err)
    }
}

impl Deref for WritebackFile {
    type Target = File;

    fn deref(&self) -> &File {
        &self.file
    }
}

#[cfg(test)]
mod tests {
    use std::os::fd::OwnedFd;

    use super::*;

    #[test]
    fn a_failure_in_the_background_reaches_the_next_sync_and_no_later_one() {
        // A pipe cannot be synced. A file then takes its place, as a disk that works again.
        let file = WritebackFile::new(OwnedFd::from(io::pipe().unwrap().1).into());
        file.write_back();
        let file = WritebackFile { file: tempfile::tempfile().unwrap(), ..Arc::into_inner(file).unwrap() };
        assert!(file.sync().is_err());
        assert!(file.sync().is_ok());
    }
}
