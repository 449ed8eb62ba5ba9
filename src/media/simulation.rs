//! A directory in memory that records every operation, so that a power loss can be replayed at any point.

use std::collections::{BTreeMap, HashMap};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;

use super::directory::{Directory, Open, StoredFile};
use super::error::{PathContext, Result};

/// Past this size the disk is full.
const MAX_FILE: u64 = 8 << 20;

/// A file's identity, whatever its name.
pub type Inode = usize;

#[derive(Clone, Debug)]
pub enum Operation {
    /// Takes one name away and gives others, at once.
    Relink {
        old: Option<String>,
        new: Vec<(String, Inode)>,
    },
    Write {
        file: Inode,
        offset: usize,
        bytes: Vec<u8>,
    },
    Resize {
        file: Inode,
        size: usize,
    },
    /// Of a file, or else of the names.
    Sync {
        file: Option<Inode>,
        succeeds: bool,
    },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Interruption {
    /// One operation fails.
    Error,
    /// The process is gone, so nothing more reaches the kernel.
    Kill,
}

#[derive(Default)]
pub struct Disk {
    pub names: BTreeMap<String, Inode>,
    pub files: HashMap<Inode, Vec<u8>>,
    pub history: Vec<Operation>,
    /// What happens when the history has this length.
    pub interruption: Option<(usize, Interruption)>,
}

impl Disk {
    pub fn apply(&mut self, operation: &Operation) {
        match operation {
            Operation::Relink { old, new } => {
                old.iter().for_each(|old| _ = self.names.remove(old));
                self.names.extend(new.clone());
            }
            Operation::Write { file, offset, bytes } if !bytes.is_empty() => {
                let content = self.files.entry(*file).or_default();
                content.resize(content.len().max(offset + bytes.len()), 0);
                content[*offset..][..bytes.len()].copy_from_slice(bytes);
            }
            Operation::Resize { file, size } => self.files.entry(*file).or_default().resize(*size, 0),
            Operation::Write { .. } | Operation::Sync { .. } => {}
        }
    }

    fn perform(&mut self, operation: Operation) -> io::Result<()> {
        let interruption =
            self.interruption.filter(|(due, _)| *due == self.history.len()).map(|(_, interruption)| interruption);
        let done = match (interruption, operation) {
            (None, operation) => operation,
            (Some(Interruption::Error), Operation::Sync { file, .. }) => Operation::Sync { file, succeeds: false },
            (Some(Interruption::Error), Operation::Write { file, offset, bytes }) => {
                Operation::Write { file, offset, bytes: bytes[..bytes.len() / 2].to_vec() }
            }
            (Some(Interruption::Error), _) => Operation::Relink { old: None, new: Vec::new() },
            (Some(Interruption::Kill), _) => return Err(ErrorKind::Other.into()),
        };
        self.apply(&done);
        self.history.push(done);
        interruption.map_or(Ok(()), |_| Err(ErrorKind::Other.into()))
    }
}

#[derive(Clone, Default)]
pub struct Simulation(pub Arc<Mutex<Disk>>);

impl Simulation {
    pub fn directory(&self) -> Arc<dyn Directory> {
        Arc::new(self.clone())
    }

    fn inode(&self, name: &str) -> Result<Inode> {
        self.0.lock().names.get(name).copied().ok_or(ErrorKind::NotFound).at(Path::new(name))
    }

    fn perform(&self, operation: Operation) -> Result {
        self.0.lock().perform(operation).at(Path::new("simulation"))
    }
}

impl Directory for Simulation {
    fn path(&self, name: &str) -> PathBuf {
        name.into()
    }

    fn open(&self, name: &str, how: Open) -> Result<Box<dyn StoredFile>> {
        if how == Open::Create && self.inode(name).is_err() {
            static NEXT: Mutex<Inode> = Mutex::new(0);
            let mut next = NEXT.lock();
            *next += 1;
            self.perform(Operation::Relink { old: None, new: vec![(name.to_owned(), *next)] })?;
        }
        Ok(Box::new(File { disk: self.clone(), file: self.inode(name)? }))
    }

    fn rename(&self, from: &str, to: &str) -> Result {
        self.perform(Operation::Relink { old: Some(from.to_owned()), new: vec![(to.to_owned(), self.inode(from)?)] })
    }

    fn exchange(&self, one: &str, other: &str) -> Result {
        let new = vec![(one.to_owned(), self.inode(other)?), (other.to_owned(), self.inode(one)?)];
        self.perform(Operation::Relink { old: None, new })
    }

    fn remove(&self, name: &str) -> Result {
        self.inode(name)?;
        self.perform(Operation::Relink { old: Some(name.to_owned()), new: Vec::new() })
    }

    fn sync(&self) -> Result {
        self.perform(Operation::Sync { file: None, succeeds: true })
    }
}

struct File {
    disk: Simulation,
    file: Inode,
}

fn within_limit(size: u64) -> Result<usize> {
    (size <= MAX_FILE).then_some(size as usize).ok_or(ErrorKind::StorageFull).at(Path::new("simulation"))
}

impl StoredFile for File {
    fn size(&self) -> Result<u64> {
        Ok(self.disk.0.lock().files.get(&self.file).map_or(0, Vec::len) as u64)
    }

    fn resize(&self, size: u64) -> Result {
        self.disk.perform(Operation::Resize { file: self.file, size: within_limit(size)? })
    }

    fn read(&self, offset: u64, buffer: &mut [u8]) -> Result {
        let disk = self.disk.0.lock();
        let content = disk.files.get(&self.file).map_or(&[][..], Vec::as_slice);
        let bytes = content.get(offset as usize..).and_then(|rest| rest.get(..buffer.len()));
        bytes.map(|bytes| buffer.copy_from_slice(bytes)).ok_or(ErrorKind::UnexpectedEof).at(Path::new("simulation"))
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> Result {
        self.disk.perform(Operation::Write { file: self.file, offset: within_limit(offset)?, bytes: bytes.to_vec() })
    }

    fn sync(&self) -> Result {
        self.disk.perform(Operation::Sync { file: Some(self.file), succeeds: true })
    }
}
