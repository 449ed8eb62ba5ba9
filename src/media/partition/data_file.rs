//! The file with a partition's commit slots and records.

use std::path::PathBuf;

use super::commit::{RECORDS_START, Slots};
use crate::media::directory::{Directory, Open, StoredFile};
use crate::media::error::{Error, Result};

/// The data file and the index of a partition.
pub fn file_names(number: usize) -> [String; 2] {
    ["data", "index"].map(|kind| format!("{number}.{kind}"))
}

pub struct DataFile {
    pub file: Box<dyn StoredFile>,
    pub path: PathBuf,
    pub salt: u32,
}

impl DataFile {
    pub fn open(directory: &dyn Directory, number: usize, salt: u32, how: Open) -> Result<Self> {
        let [name, _] = file_names(number);
        let (file, path) = (directory.open(&name, how)?, directory.path(&name));
        file.expect_streams();
        Ok(Self { file, path, salt })
    }

    pub fn slots(&self) -> Result<Slots> {
        self.records_size()?;
        Slots::read(&*self.file, self.salt, &self.path)
    }

    pub fn records_size(&self) -> Result<u64> {
        (self.file.size()?.checked_sub(RECORDS_START)).ok_or_else(|| self.damaged())
    }

    pub fn read_records(&self, offset: u64, buffer: &mut [u8]) -> Result {
        self.file.read(RECORDS_START + offset, buffer)
    }

    pub fn damaged(&self) -> Error {
        Error::Damaged(self.path.clone())
    }
}
