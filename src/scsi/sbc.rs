//! SCSI Block Commands: disks.

use std::ops::Range;

use super::cdb::Cdb;
use crate::scsi::layout::{Field, Layout, Value, bit, bits, byte, bytes, layout};

layout! {
    /// SBC-2, READ(6) and WRITE(6).
    Transfer6[6] {
        lba: u64 = bits(1, 4, 0).through(3),
        /// 0 means 256.
        blocks: u64 = byte(4),
    }

    /// SBC-3, READ(10) and WRITE(10).
    Transfer10[10] {
        dpo: bool = bit(1, 4),
        fua: bool = bit(1, 3),
        lba: u64 = bytes(2, 5),
        blocks: u64 = bytes(7, 8),
    }

    /// SBC-3, READ(12) and WRITE(12).
    Transfer12[12] {
        dpo: bool = bit(1, 4),
        fua: bool = bit(1, 3),
        lba: u64 = bytes(2, 5),
        blocks: u64 = bytes(6, 9),
    }

    /// SBC-3, READ(16) and WRITE(16).
    Transfer16[16] {
        dpo: bool = bit(1, 4),
        fua: bool = bit(1, 3),
        lba: u64 = bytes(2, 9),
        blocks: u64 = bytes(10, 13),
    }

    /// SBC-3, VERIFY(10) and WRITE AND VERIFY(10).
    Verify10[10] {
        dpo: bool = bit(1, 4),
        bytchk: bool = bit(1, 1),
        lba: u64 = bytes(2, 5),
        blocks: u64 = bytes(7, 8),
    }

    /// SBC-3, SYNCHRONIZE CACHE(10).
    SynchronizeCache10[10] {
        sync_nv: bool = bit(1, 2),
        immed: bool = bit(1, 1),
        lba: u64 = bytes(2, 5),
        blocks: u64 = bytes(7, 8),
    }

    /// SBC-3, SYNCHRONIZE CACHE(16).
    SynchronizeCache16[16] {
        sync_nv: bool = bit(1, 2),
        immed: bool = bit(1, 1),
        lba: u64 = bytes(2, 9),
        blocks: u64 = bytes(10, 13),
    }

    /// SBC-3, START STOP UNIT.
    StartStopUnit[6] {
        immed: bool = bit(1, 0),
        start: bool = bit(4, 0),
    }

    /// SBC-3, READ CAPACITY(10).
    ReadCapacity10[10] {}

    /// SBC-3, "READ CAPACITY (10) parameter data".
    Capacity10[8] {
        last_lba: u64 = bytes(0, 3),
        block_length: u64 = bytes(4, 7),
    }

    /// SBC-3, READ CAPACITY(16).
    ReadCapacity16[16] {
        allocation_length: usize = bytes(10, 13),
    }

    /// SBC-3, "READ CAPACITY (16) parameter data".
    Capacity16[32] {
        last_lba: u64 = bytes(0, 7),
        block_length: u64 = bytes(8, 11),
    }

    /// SBC-3, "DEVICE-SPECIFIC PARAMETER field" of the mode header.
    DiskParameter[1] {
        dpofua: bool = bit(0, 4),
    }

    /// SBC-3, "Short LBA mode parameter block descriptor".
    ShortLbaDescriptor[8] {
        blocks: u64 = bytes(0, 3),
        block_length: u64 = bytes(5, 7),
    }

    /// SBC-3, "Caching mode page".
    CachingPage[20] {
        wce: bool = bit(2, 2),
    }

    /// SBC-3, "Block Limits VPD page", after its header.
    BlockLimitsPage[60] {
        /// WRITE SAME takes no length of zero.
        wsnz: bool = bit(0, 0),
        maximum_compare_and_write_length: u64 = byte(1),
        maximum_transfer_length: u64 = bytes(4, 7),
        maximum_prefetch_length: u64 = bytes(12, 15),
        maximum_write_same_length: u64 = bytes(32, 39),
    }

    /// SBC-3, "Block Device Characteristics VPD page", after its header.
    BlockDeviceCharacteristics[60] {
        /// 1 says that nothing turns.
        rotation_rate: u16 = bytes(0, 1),
    }

    /// SBC-3, VERIFY(12) and WRITE AND VERIFY(12).
    Verify12[12] {
        dpo: bool = bit(1, 4),
        bytchk: bool = bit(1, 1),
        lba: u64 = bytes(2, 5),
        blocks: u64 = bytes(6, 9),
    }

    /// SBC-3, VERIFY(16) and WRITE AND VERIFY(16).
    Verify16[16] {
        dpo: bool = bit(1, 4),
        bytchk: bool = bit(1, 1),
        lba: u64 = bytes(2, 9),
        blocks: u64 = bytes(10, 13),
    }

    /// SBC-3, PRE-FETCH(10).
    PreFetch10[10] {
        immed: bool = bit(1, 1),
        lba: u64 = bytes(2, 5),
        group: u8 = bits(6, 4, 0),
        blocks: u64 = bytes(7, 8),
    }

    /// SBC-3, PRE-FETCH(16).
    PreFetch16[16] {
        immed: bool = bit(1, 1),
        lba: u64 = bytes(2, 9),
        blocks: u64 = bytes(10, 13),
        group: u8 = bits(14, 4, 0),
    }

    /// SBC-3, WRITE SAME(10), without unmapping.
    WriteSame10[10] {
        lba: u64 = bytes(2, 5),
        blocks: u64 = bytes(7, 8),
    }

    /// SBC-3, WRITE SAME(16), likewise.
    WriteSame16[16] {
        lba: u64 = bytes(2, 9),
        blocks: u64 = bytes(10, 13),
    }

    /// SBC-3, COMPARE AND WRITE.
    CompareAndWrite[16] {
        dpo: bool = bit(1, 4),
        fua: bool = bit(1, 3),
        lba: u64 = bytes(2, 9),
        blocks: u64 = byte(13),
    }

    /// SBC-3, "Read-Write Error Recovery mode page".
    DiskErrorRecoveryPage[12] {}
}

/// The size of our disks' logical blocks.
pub const BLOCK_LENGTH: u64 = 512;

/// The blocks that a CDB names, whatever its size.
pub struct BlockRange {
    pub blocks: Range<u64>,
    pub fua: bool,
    pub length_field: Field,
}

impl BlockRange {
    /// Every command that names blocks has them where READ of its size does.
    pub fn of(cdb: &Cdb) -> Self {
        let range = |lba: u64, count: u64, fua: bool, length_field: Field| Self {
            blocks: lba..lba.saturating_add(count),
            fua,
            length_field,
        };
        match cdb.significant().len() {
            Transfer6::LENGTH => {
                let Transfer6 { lba, blocks } = cdb.fields();
                range(lba, if blocks == 0 { 256 } else { blocks }, false, Transfer6::blocks)
            }
            Transfer10::LENGTH => {
                let Transfer10 { lba, blocks, fua, .. } = cdb.fields();
                range(lba, blocks, fua, Transfer10::blocks)
            }
            Transfer12::LENGTH => {
                let Transfer12 { lba, blocks, fua, .. } = cdb.fields();
                range(lba, blocks, fua, Transfer12::blocks)
            }
            _ => {
                let Transfer16 { lba, blocks, fua, .. } = cdb.fields();
                range(lba, blocks, fua, Transfer16::blocks)
            }
        }
    }
}
