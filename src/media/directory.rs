//! The file operations that durable state is made of. Tests replay them to simulate power loss.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::{self, IoSlice};
use std::ops::Range;
use std::os::unix::fs::{DirBuilderExt, FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustix::fs::{Access, Advice, CWD, FallocateFlags, RenameFlags, access, fadvise, fallocate, renameat_with};
use rustix::io::{Errno, pwritev};

use super::error::{Error, PathContext, Result};
use super::writeback::WritebackFile;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Open {
    Read,
    Write,
    /// For writing, and made if it is missing.
    Create,
}

pub trait Directory: Send + Sync {
    fn path(&self, name: &str) -> PathBuf;
    fn open(&self, name: &str, how: Open) -> Result<Box<dyn StoredFile>>;
    fn rename(&self, from: &str, to: &str) -> Result;
    /// Swaps two names at once. Not every file system can.
    fn exchange(&self, one: &str, other: &str) -> Result;
    fn remove(&self, name: &str) -> Result;
    /// Makes the names in the directory durable.
    fn sync(&self) -> Result;
    fn is_read_only(&self) -> bool {
        false
    }
}

pub trait StoredFile: Send + Sync {
    fn size(&self) -> Result<u64>;
    fn resize(&self, size: u64) -> Result;
    fn read(&self, offset: u64, buffer: &mut [u8]) -> Result;
    fn write(&self, offset: u64, bytes: &[u8]) -> Result;
    /// Writes `second` behind `first`, in one call where it can.
    fn write_both(&self, offset: u64, first: &[u8], second: &[u8]) -> Result {
        self.write(offset, &[first, second].concat())
    }
    fn sync(&self) -> Result;
    /// Sets room aside for later writes, where the file system can. The size stays.
    fn reserve(&self, _bytes: Range<u64>) -> Result {
        Ok(())
    }
    /// A hint that shortens the next `sync`. It promises nothing.
    fn start_writeback(&self) {}
    /// A hint that it is read from front to back.
    fn expect_streams(&self) {}
}

pub struct HostDirectory(pub PathBuf);

impl Directory for HostDirectory {
    fn path(&self, name: &str) -> PathBuf {
        self.0.join(name)
    }

    fn open(&self, name: &str, how: Open) -> Result<Box<dyn StoredFile>> {
        let path = self.path(name);
        let file = open_private(&path, how)?;
        Ok(Box::new(HostFile { file: WritebackFile::new(file), path }))
    }

    fn rename(&self, from: &str, to: &str) -> Result {
        fs::rename(self.path(from), self.path(to)).at(&self.path(to))
    }

    fn exchange(&self, one: &str, other: &str) -> Result {
        renameat_with(CWD, self.path(one), CWD, self.path(other), RenameFlags::EXCHANGE).at(&self.path(other))
    }

    fn remove(&self, name: &str) -> Result {
        fs::remove_file(self.path(name)).at(&self.path(name))
    }

    fn sync(&self) -> Result {
        File::open(&self.0).and_then(|dir| dir.sync_all()).at(&self.0)
    }
}

impl HostDirectory {
    /// Whether the directory and its files may be changed. Their modes bind root too.
    pub fn is_writable(&self) -> bool {
        let is_writable = |path: &Path| {
            let is_forbidden = matches!(access(path, Access::WRITE_OK), Err(Errno::ACCESS | Errno::PERM | Errno::ROFS));
            !is_forbidden && !path.metadata().is_ok_and(|metadata| metadata.permissions().readonly())
        };
        is_writable(&self.0)
            && fs::read_dir(&self.0).into_iter().flatten().flatten().all(|file| is_writable(&file.path()))
    }
}

/// A directory in which nothing is changed.
pub struct ReadOnly(pub HostDirectory);

impl ReadOnly {
    fn refuse<T>(&self) -> Result<T> {
        Err(Error::ReadOnly(self.0.0.clone()))
    }
}

impl Directory for ReadOnly {
    fn path(&self, name: &str) -> PathBuf {
        self.0.path(name)
    }

    fn open(&self, name: &str, how: Open) -> Result<Box<dyn StoredFile>> {
        if how == Open::Read { self.0.open(name, how) } else { self.refuse() }
    }

    fn rename(&self, _from: &str, _to: &str) -> Result {
        self.refuse()
    }

    fn exchange(&self, _one: &str, _other: &str) -> Result {
        self.refuse()
    }

    fn remove(&self, _name: &str) -> Result {
        self.refuse()
    }

    fn sync(&self) -> Result {
        Ok(())
    }

    fn is_read_only(&self) -> bool {
        true
    }
}

/// A file without a name, for what a read-only cartridge lacks.
pub fn scratch_file() -> Result<Box<dyn StoredFile>> {
    let path = std::env::temp_dir();
    Ok(Box::new(HostFile { file: WritebackFile::new(tempfile::tempfile().at(&path)?), path }))
}

struct HostFile {
    file: Arc<WritebackFile>,
    path: PathBuf,
}

impl StoredFile for HostFile {
    fn size(&self) -> Result<u64> {
        Ok(self.file.metadata().at(&self.path)?.len())
    }

    fn resize(&self, size: u64) -> Result {
        self.file.set_len(size).at(&self.path)
    }

    fn read(&self, offset: u64, buffer: &mut [u8]) -> Result {
        self.file.read_exact_at(buffer, offset).at(&self.path)
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> Result {
        self.file.write_all_at(bytes, offset).at(&self.path)
    }

    fn write_both(&self, mut offset: u64, first: &[u8], second: &[u8]) -> Result {
        let mut pieces = &mut [IoSlice::new(first), IoSlice::new(second)][..];
        while pieces.iter().any(|piece| !piece.is_empty()) {
            let written = match pwritev(&**self.file, pieces, offset) {
                Ok(0) => Err(io::ErrorKind::WriteZero.into()),
                Err(Errno::INTR) => Ok(0),
                outcome => outcome.map_err(io::Error::from),
            };
            let written = written.at(&self.path)?;
            IoSlice::advance_slices(&mut pieces, written);
            offset += written as u64;
        }
        Ok(())
    }

    fn sync(&self) -> Result {
        self.file.sync().at(&self.path)
    }

    fn reserve(&self, bytes: Range<u64>) -> Result {
        match fallocate(&**self.file, FallocateFlags::KEEP_SIZE, bytes.start, bytes.end - bytes.start) {
            Err(full @ (Errno::NOSPC | Errno::DQUOT)) => Err(full).at(&self.path),
            _ => Ok(()),
        }
    }

    fn expect_streams(&self) {
        _ = fadvise(&**self.file, 0, None, Advice::Sequential);
    }

    fn start_writeback(&self) {
        self.file.start_writeback();
    }
}

fn open_private(path: &Path, how: Open) -> Result<File> {
    let mut options = File::options();
    options.read(true).write(how != Open::Read).create(how == Open::Create);
    options.mode(0o600).open(path).at(path)
}

/// Makes a directory and its missing parents, durably and for the owner alone.
pub fn create_private_dir(path: &Path) -> Result {
    if path.is_dir() {
        return Ok(());
    }
    let path = std::path::absolute(path).at(path)?;
    let parent = path.parent().unwrap_or(&path);
    create_private_dir(parent)?;
    match DirBuilder::new().mode(0o700).create(&path) {
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists && path.is_dir() => Ok(()),
        made => made.at(&path),
    }?;
    HostDirectory(parent.to_owned()).sync()
}

/// Locks the file at `path` until the result is dropped. `None` means that someone else holds it.
pub fn try_lock(path: &Path) -> Result<Option<File>> {
    let file = open_private(path, Open::Create)?;
    match file.try_lock() {
        Ok(()) => Ok(Some(file)),
        Err(TryLockError::WouldBlock) => Ok(None),
        Err(TryLockError::Error(error)) => Err(error).at(path),
    }
}
