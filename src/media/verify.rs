//! Reads a whole cartridge, mends what has a second copy, and reports the rest.

use std::fmt;

use super::block::Block;
use super::cartridge::Cartridge;
use super::error::Result;
use super::partition::{Object, Partition, Position};

pub enum Finding {
    /// Data is lost.
    Damaged {
        partition: usize,
        at: Position,
    },
    /// The block was unreadable already in the image that it came from.
    MarkedBad {
        partition: usize,
        at: Position,
    },
    /// Only the index still knows of this filemark.
    WeakFilemark {
        partition: usize,
        at: Position,
    },
    Repaired(String),
    /// It would be repaired if the files were writable.
    Repairable(String),
}

impl Finding {
    pub fn is_loss(&self) -> bool {
        matches!(self, Self::Damaged { .. })
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (partition, at, words) = match self {
            Self::Damaged { partition, at } => (partition, at, "damaged"),
            Self::MarkedBad { partition, at } => (partition, at, "was imported as a bad block"),
            Self::WeakFilemark { partition, at } => {
                (partition, at, "a filemark whose record is damaged; it still counts")
            }
            Self::Repaired(words) => return write!(f, "repaired: {words}"),
            Self::Repairable(words) => return write!(f, "not repaired, since the cartridge is read-only: {words}"),
        };
        write!(f, "partition {partition}, block {} (in file {}): {words}", at.object, at.filemarks)
    }
}

impl Cartridge {
    /// `progress` is told the stored bytes of each object. Checksums need no encryption key.
    pub fn verify(&mut self, report: &mut dyn FnMut(Finding), progress: &dyn Fn(u64)) -> Result {
        let repair = if self.is_read_only() { Finding::Repairable } else { Finding::Repaired };
        if !self.label.intact {
            if !self.is_read_only() {
                self.label.update(|_| {})?;
            }
            report(repair("a damaged copy of the label".to_owned()));
        }
        for (number, partition) in self.partitions.iter_mut().enumerate() {
            verify_partition(partition, number, report, progress)?;
            for damage in &partition.repairs {
                report(repair(format!("partition {number}: {damage}")));
            }
        }
        Ok(())
    }
}

fn verify_partition(
    records: &mut Partition,
    partition: usize,
    report: &mut dyn FnMut(Finding),
    progress: &dyn Fn(u64),
) -> Result {
    let (mut block, mut at) = (Block::default(), Position::default());
    loop {
        // Looking a damaged entry up rebuilds the index.
        records.locate(at.object)?;
        let (object, next) = records.read(at, &mut block)?;
        match object {
            Object::EndOfData => return Ok(()),
            Object::Filemark if !records.has_header(at) => report(Finding::WeakFilemark { partition, at }),
            Object::Filemark => {}
            Object::Block if block.bad => report(Finding::MarkedBad { partition, at }),
            Object::Block if block.is_encrypted() || block.expand() => {}
            Object::Block | Object::Damaged => report(Finding::Damaged { partition, at }),
        }
        progress(next.offset.saturating_sub(at.offset));
        at = next;
    }
}
