//! What can be wrong with stored files.

use std::io;
use std::path::{Path, PathBuf};

use super::name::Name;

pub type Result<T = ()> = std::result::Result<T, Error>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{}: {source}", path.display())]
    Io { path: PathBuf, source: io::Error },
    #[error("cartridge {barcode} is missing: there is no {}", path.display())]
    Missing { barcode: Name, path: PathBuf },
    #[error("cartridge {0} exists already; choose another barcode")]
    Exists(Name),
    #[error("cartridge {0} is in use, locked by a drive or another command; unload it first")]
    Locked(Name),
    #[error("cartridge {0} is only in the vault; bring it back with `vhost-tape vault get {0}`")]
    Evicted(Name),
    #[error("cartridge {0} was written to while it was read; try again")]
    Changed(Name),
    #[error("{} has format version {version}, which is newer than this release reads; upgrade vhost-tape", path.display())]
    NewerFormat { path: PathBuf, version: u32 },
    #[error("{} is damaged beyond repair; restore it from a copy", .0.display())]
    Damaged(PathBuf),
    #[error("{} is that of a blank, but there is data beside it; restore the whole cartridge from one copy", .0.display())]
    StaleLabel(PathBuf),
    #[error("{} is read-only; make it and its files writable first", .0.display())]
    ReadOnly(PathBuf),
    #[error("{} holds {actual} bytes, more than the configured {wanted}; raise the size or move the file away", path.display())]
    WouldShrink { path: PathBuf, actual: u64, wanted: u64 },
}

impl Error {
    pub fn is(&self, kind: io::ErrorKind) -> bool {
        matches!(self, Self::Io { source, .. } if source.kind() == kind)
    }
}

/// Names the file in an I/O error.
pub trait PathContext<T> {
    fn at(self, path: &Path) -> Result<T>;
}

impl<T, E: Into<io::Error>> PathContext<T> for std::result::Result<T, E> {
    fn at(self, path: &Path) -> Result<T> {
        self.map_err(|source| Error::Io { path: path.to_owned(), source: source.into() })
    }
}
