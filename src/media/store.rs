//! The directory of cartridges, each a directory named by its barcode.

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::cartridge::{Cartridge, LABEL};
use super::directory::{Directory, HostDirectory, ReadOnly, try_lock};
use super::error::{Error, PathContext, Result};
use super::label::Label;
use super::name::Name;
use super::partition::{Partition, Position};
use super::saved::Saved;

pub struct CartridgeStore(pub PathBuf);

impl CartridgeStore {
    pub(super) fn directory(&self, barcode: &Name) -> Arc<HostDirectory> {
        Arc::new(HostDirectory(self.0.join(&**barcode)))
    }

    /// Fails if the cartridge is missing.
    pub fn find(&self, barcode: &Name) -> Result {
        let path = self.directory(barcode).path(LABEL);
        match path.try_exists().at(&path)? {
            true => Ok(()),
            false => Err(Error::Missing { barcode: barcode.clone(), path }),
        }
    }

    pub fn barcodes(&self) -> Result<Vec<Name>> {
        if !self.0.exists() {
            return Ok(Vec::new());
        }
        let mut barcodes = Vec::new();
        for entry in fs::read_dir(&self.0).at(&self.0)? {
            let name = entry.at(&self.0)?.file_name();
            let barcode = name.to_str().and_then(|name| name.parse().ok());
            barcodes.extend(barcode.filter(|barcode| self.find(barcode).is_ok()));
        }
        barcodes.sort();
        Ok(barcodes)
    }

    /// The label, read without a lock.
    pub fn label(&self, barcode: &Name) -> Result<Label> {
        self.find(barcode)?;
        Ok(Saved::<Label>::load(self.directory(barcode), LABEL)?.clone())
    }

    /// Each partition's durable end of data, read without a lock.
    pub fn ends(&self, barcode: &Name, label: &Label) -> Result<Vec<Position>> {
        let directory = self.directory(barcode);
        (label.partitions.iter().enumerate())
            .map(|(number, partition)| match partition.salt {
                Some(salt) => Partition::peek_end(&*directory, number, salt),
                None => Ok(Position::default()),
            })
            .collect()
    }

    /// Opens a cartridge and locks it against every other user, or if it is read-only, against writers.
    pub fn open(&self, barcode: &Name) -> Result<Cartridge> {
        // A cartridge that this release cannot read is not even given a lock file.
        self.label(barcode)?;
        let directory = self.directory(barcode);
        match directory.is_writable() {
            true => Cartridge::open(directory.clone(), Some(lock(&directory.0, barcode)?)),
            false => Cartridge::open(
                Arc::new(ReadOnly(HostDirectory(directory.0.clone()))),
                lock_shared(&directory.0, barcode)?,
            ),
        }
    }

    /// Fails if a drive or a command has the cartridge open.
    pub fn expect_unlocked(&self, barcode: &Name) -> Result {
        lock_shared(&self.directory(barcode).0, barcode).map(drop)
    }

    pub fn is_read_only(&self, barcode: &Name) -> bool {
        !self.directory(barcode).is_writable()
    }

    /// Reads a cartridge as of its last flush, with no lock, so that a drive may have it or take it meanwhile.
    pub fn inspect<T, E: From<Error>>(
        &self,
        barcode: &Name,
        read: impl FnOnce(&mut Cartridge) -> std::result::Result<T, E>,
    ) -> std::result::Result<T, E> {
        self.label(barcode)?;
        let open = || Cartridge::open(Arc::new(ReadOnly(HostDirectory(self.0.join(&**barcode)))), None);
        let mut cartridge = open()?;
        let (commits, outcome) = (cartridge.commits(), read(&mut cartridge));
        // A commit comes before any record is overwritten.
        if open()?.commits() == commits { outcome } else { Err(Error::Changed(barcode.clone()).into()) }
    }
}

pub(super) fn lock(directory: &Path, barcode: &Name) -> Result<File> {
    try_lock(&directory.join("lock"))?.ok_or_else(|| Error::Locked(barcode.clone()))
}

/// The same files may be writable for someone else. Without a lock file, nobody has them open.
fn lock_shared(directory: &Path, barcode: &Name) -> Result<Option<File>> {
    let Ok(file) = File::open(directory.join("lock")) else { return Ok(None) };
    match file.try_lock_shared() {
        Err(TryLockError::WouldBlock) => Err(Error::Locked(barcode.clone())),
        _ => Ok(Some(file)),
    }
}
