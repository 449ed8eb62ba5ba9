//! The file behind a disk: its bytes as they are, with no header.

use std::io;
use std::path::PathBuf;

use super::directory::{Directory, Open, StoredFile};
use super::error::{Error, PathContext, Result};

pub struct DiskImage {
    file: Box<dyn StoredFile>,
    path: PathBuf,
    unsynced: bool,
    /// A sync has failed. The kernel says so once, but the writes stay lost.
    failed: bool,
}

impl DiskImage {
    /// Opens the image, which is made or grown to `size` but never shrunk.
    pub fn open(directory: &dyn Directory, name: &str, size: u64) -> Result<Self> {
        let (file, path) = (directory.open(name, Open::Create)?, directory.path(name));
        let actual = file.size()?;
        if actual > size {
            return Err(Error::WouldShrink { path, actual, wanted: size });
        }
        if actual < size {
            file.resize(size)?;
            file.sync()?;
            directory.sync()?;
        }
        // A killed daemon may have left writes in the page cache.
        Ok(Self { file, path, unsynced: actual > 0, failed: false })
    }

    pub fn read(&self, offset: u64, buffer: &mut [u8]) -> Result {
        self.file.read(offset, buffer)
    }

    pub fn write(&mut self, offset: u64, bytes: &[u8]) -> Result {
        self.unsynced = true;
        self.file.write(offset, bytes)
    }

    pub fn sync(&mut self) -> Result {
        if self.failed {
            return Err(io::Error::other("an earlier sync failed")).at(&self.path);
        }
        if std::mem::take(&mut self.unsynced) {
            self.file.sync().inspect_err(|_| self.failed = true)?;
        }
        Ok(())
    }

    /// Lets syncs succeed again, once every initiator has been told that the cache is lost.
    pub fn forget_failure(&mut self) {
        self.failed = false;
    }
}
