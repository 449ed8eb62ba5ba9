//! Reservations of block ranges (SCSI-2 9.2.12.2).

use std::ops::Range;

use super::party::Party;
use crate::scsi::spc::ExtentDescriptor;
use crate::scsi::{Access, Failure, Layout, Nexus, Result, Sense};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sharing {
    /// Nobody writes, not even the owner.
    ReadShared = 0,
    /// Others only read.
    WriteExclusive = 1,
    /// Others only write.
    ReadExclusive = 2,
    ExclusiveAccess = 3,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Extent {
    pub party: Party,
    /// The reservation identification that its maker chose.
    pub number: u8,
    pub sharing: Sharing,
    pub blocks: Range<u64>,
}

impl Extent {
    /// Parses the descriptors from byte `start` of a parameter list, for a unit of `capacity` blocks.
    pub(super) fn parse_list(list: &[u8], start: usize, party: Party, number: u8, capacity: u64) -> Result<Vec<Self>> {
        if !(list.len() - start).is_multiple_of(ExtentDescriptor::LENGTH) {
            return Err(Sense::PARAMETER_LIST_LENGTH.into());
        }
        let parse = |at: usize| {
            let ExtentDescriptor { reservation_type, blocks, first_block: first } = Layout::parse(&list[at..]);
            let sharing = match reservation_type {
                0 => Sharing::ReadShared,
                1 => Sharing::WriteExclusive,
                2 => Sharing::ReadExclusive,
                3 => Sharing::ExclusiveAccess,
                _ => return Err(Failure::in_list(ExtentDescriptor::reservation_type.after(at))),
            };
            let end = match blocks {
                0 => capacity,
                count => first + count,
            };
            if first >= capacity || end > capacity {
                return Err(Sense::BLOCK_OUT_OF_RANGE.at_list(ExtentDescriptor::first_block.after(at)).into());
            }
            Ok(Self { party, number, sharing, blocks: first..end })
        };
        (start..list.len()).step_by(ExtentDescriptor::LENGTH).map(parse).collect()
    }

    fn overlaps(&self, blocks: &Range<u64>) -> bool {
        self.blocks.start.max(blocks.start) < self.blocks.end.min(blocks.end)
    }

    pub(super) fn excludes(&self, other: &Self) -> bool {
        use Sharing::{ReadExclusive, ReadShared, WriteExclusive};
        let coexist = matches!(
            (self.sharing, other.sharing),
            (ReadShared, ReadShared) | (WriteExclusive, ReadExclusive) | (ReadExclusive, WriteExclusive)
        );
        !coexist && self.overlaps(&other.blocks)
    }

    pub(super) fn forbids(&self, from: Nexus, access: &Access) -> bool {
        use Sharing::{ExclusiveAccess, ReadExclusive, ReadShared, WriteExclusive};
        let outsider = self.party.holder() != from;
        match (access, self.sharing) {
            (Access::WriteBlocks(blocks), ReadShared) => self.overlaps(blocks),
            (Access::WriteBlocks(blocks), WriteExclusive | ExclusiveAccess)
            | (Access::ReadBlocks(blocks), ReadExclusive | ExclusiveAccess) => outsider && self.overlaps(blocks),
            _ => false,
        }
    }
}
