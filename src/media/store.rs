//! The directory of cartridges, each a directory named by its barcode.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::ErrorKind;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::cartridge::{Cartridge, LABEL};
use super::directory::{Directory, HostDirectory, ReadOnly, create_private_dir, try_lock};
use super::error::{Error, PathContext, Result};
use super::label::Label;
use super::name::Name;
use super::partition::{Partition, Position};
use super::saved::Saved;

/// Past this many new cartridges, one sync of the file system is quicker than two for each.
const BULK: usize = 32;

/// What the names of unfinished cartridges start with. No barcode starts with a dot.
const BLANK_DRAFT: &str = ".new-";
const FILLED_DRAFT: &str = ".import-";

pub struct CartridgeStore(pub PathBuf);

impl CartridgeStore {
    fn directory(&self, barcode: &Name) -> Arc<HostDirectory> {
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

    pub fn is_read_only(&self, barcode: &Name) -> bool {
        !self.directory(barcode).is_writable()
    }

    /// Makes blank cartridges. After a crash each is whole or absent.
    pub fn create(&self, blanks: &[(Name, Label)]) -> Result {
        let in_bulk = blanks.len() > BULK;
        let mut drafts = Vec::new();
        for (barcode, label) in blanks {
            drafts.push(self.draft(BLANK_DRAFT, barcode, label, !in_bulk)?.0);
        }
        if in_bulk {
            rustix::fs::syncfs(File::open(&self.0).at(&self.0)?).at(&self.0)?;
        }
        self.publish(drafts)
    }

    /// Makes a cartridge that appears only once `fill` has succeeded.
    pub fn create_filled<T, E: From<Error>>(
        &self,
        barcode: &Name,
        label: &Label,
        fill: impl FnOnce(&mut Cartridge) -> std::result::Result<T, E>,
    ) -> std::result::Result<T, E> {
        self.sweep();
        let (draft, lock) = self.draft(FILLED_DRAFT, barcode, label, true)?;
        let mut cartridge = Cartridge::open(Arc::new(HostDirectory(draft.path.clone())), Some(lock))?;
        let outcome = fill(&mut cartridge)?;
        cartridge.partitions.iter_mut().try_for_each(Partition::sync)?;
        self.publish(vec![draft])?;
        Ok(outcome)
    }

    /// Deletes the large drafts that interrupted commands have left.
    fn sweep(&self) {
        for entry in fs::read_dir(&self.0).into_iter().flatten().flatten() {
            if entry.file_name().to_string_lossy().starts_with(FILLED_DRAFT)
                && let Ok(Some(_abandoned)) = try_lock(&entry.path().join("lock"))
            {
                _ = fs::remove_dir_all(entry.path());
            }
        }
    }

    fn draft(&self, prefix: &str, barcode: &Name, label: &Label, sync: bool) -> Result<(Draft, File)> {
        if self.directory(barcode).0.exists() {
            return Err(Error::Exists(barcode.clone()));
        }
        create_private_dir(&self.0)?;
        // What a killed process left under this name is reused.
        let path = self.0.join(format!("{prefix}{barcode}"));
        DirBuilder::new().recursive(true).mode(0o700).create(&path).at(&path)?;
        let lock = lock(&path, barcode)?;
        let directory = HostDirectory(path.clone());
        let draft = Draft { path, barcode: barcode.clone() };
        Cartridge::create(&directory, label, sync)?;
        Ok((draft, lock))
    }

    fn publish(&self, drafts: Vec<Draft>) -> Result {
        if drafts.is_empty() {
            return Ok(());
        }
        for Draft { path, barcode } in &drafts {
            match fs::rename(path, &self.directory(barcode).0) {
                Err(error) if error.kind() == ErrorKind::DirectoryNotEmpty => Err(Error::Exists(barcode.clone())),
                renamed => renamed.at(path),
            }?;
        }
        HostDirectory(self.0.clone()).sync()
    }
}

fn lock(directory: &Path, barcode: &Name) -> Result<File> {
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

/// A cartridge under a hidden name. It is deleted unless it has been published.
struct Draft {
    path: PathBuf,
    barcode: Name,
}

impl Drop for Draft {
    fn drop(&mut self) {
        _ = fs::remove_dir_all(&self.path);
    }
}
