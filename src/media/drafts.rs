//! Making, copying and deleting cartridges. The work is done under a hidden name, so after a crash each is whole or absent.

use std::fs::{self, DirBuilder, File};
use std::io::{self, ErrorKind, Read};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::cartridge::Cartridge;
use super::directory::{Directory, HostDirectory, create_private_dir, try_lock};
use super::error::{Error, PathContext, Result};
use super::label::Label;
use super::name::Name;
use super::partition::{Partition, file_names};
use super::store::{CartridgeStore, lock};

/// Past this many new cartridges, one sync of the file system is quicker than two for each.
const BULK: usize = 32;
/// What the hidden names start with. No barcode starts with a dot.
const BLANK_DRAFT: &str = ".new-";
const FILLED_DRAFT: &str = ".import-";
const DELETED: &str = ".deleted-";

impl CartridgeStore {
    pub fn expect_absent(&self, barcode: &Name) -> Result {
        if self.directory(barcode).0.exists() { Err(Error::Exists(barcode.clone())) } else { Ok(()) }
    }

    /// Makes blank cartridges.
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

    /// `source` is the cartridge `from`, which its lock keeps still. The copy has a serial number of its own.
    pub fn copy(&self, source: &Cartridge, from: &Name, to: &Name, progress: &dyn Fn(u64)) -> Result {
        self.sweep();
        let (draft, _lock) = self.draft(FILLED_DRAFT, to, &source.label.with_new_serial().at(&self.0)?, true)?;
        for name in (0..source.partitions.len()).flat_map(file_names) {
            let (original, copy) = (self.directory(from).path(&name), draft.path.join(name));
            // A read-only cartridge may lack its index, or as a blank both files.
            if original.exists() {
                copy_file(&File::open(&original).at(&original)?, &copy, progress).at(&copy)?;
            }
        }
        HostDirectory(draft.path.clone()).sync()?;
        self.publish(vec![draft])
    }

    /// It need not be readable. Its files go when the result is dropped, which can take a while.
    pub fn delete(&self, barcode: &Name) -> Result<impl Drop + use<>> {
        self.find(barcode)?;
        let (path, hidden) = (self.0.join(&**barcode), self.0.join(format!("{DELETED}{barcode}")));
        if self.is_read_only(barcode) {
            return Err(Error::ReadOnly(path));
        }
        let _lock = lock(&path, barcode)?;
        self.sweep();
        fs::rename(&path, &hidden).at(&path)?;
        HostDirectory(self.0.clone()).sync()?;
        Ok(Draft { path: hidden, barcode: barcode.clone() })
    }

    /// Deletes the large leftovers of interrupted commands.
    fn sweep(&self) {
        for entry in fs::read_dir(&self.0).into_iter().flatten().flatten() {
            if [FILLED_DRAFT, DELETED].iter().any(|prefix| entry.file_name().to_string_lossy().starts_with(prefix))
                && let Ok(Some(_abandoned)) = try_lock(&entry.path().join("lock"))
            {
                _ = fs::remove_dir_all(entry.path());
            }
        }
    }

    fn draft(&self, prefix: &str, barcode: &Name, label: &Label, sync: bool) -> Result<(Draft, File)> {
        self.expect_absent(barcode)?;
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

/// Shares the blocks where the file system can.
fn copy_file(original: &File, path: &Path, progress: &dyn Fn(u64)) -> io::Result<()> {
    const STEP: u64 = 64 << 20;
    let mut copy = File::options().write(true).create_new(true).mode(0o600).open(path)?;
    if rustix::fs::ioctl_ficlone(&copy, original).is_err() {
        while let copied @ 1.. = io::copy(&mut original.take(STEP), &mut copy)? {
            progress(copied);
        }
    }
    copy.sync_all()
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
