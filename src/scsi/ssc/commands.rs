//! The tape commands and their data.

use crate::scsi::layout::{Field, Layout, Value, bit, bits, byte, bytes, layout};

layout! {
    /// SSC-4, READ(6).
    Read6[6] {
        sili: bool = bit(1, 1),
        fixed: bool = bit(1, 0),
        transfer_length: usize = bytes(2, 4),
    }

    /// SSC-4, WRITE(6).
    Write6[6] {
        fixed: bool = bit(1, 0),
        transfer_length: usize = bytes(2, 4),
    }

    /// SSC-4, VERIFY(6), without byte comparison.
    Verify6[6] {
        /// To the end of data.
        vte: bool = bit(1, 5),
        /// Check the logical block protection.
        vlbpm: bool = bit(1, 4),
        /// By filemarks.
        vbf: bool = bit(1, 3),
        immed: bool = bit(1, 2),
        fixed: bool = bit(1, 0),
        verification_length: usize = bytes(2, 4),
    }

    /// SSC-4, WRITE FILEMARKS(6).
    WriteFilemarks6[6] {
        immed: bool = bit(1, 0),
        count: usize = bytes(2, 4),
    }

    /// SSC-4, ERASE(6).
    Erase6[6] {
        immed: bool = bit(1, 1),
        long: bool = bit(1, 0),
        /// The lower bit of METHOD. Both of its values mean the format's own.
        method: bool = bit(2, 4),
    }

    /// SSC-4, ALLOW OVERWRITE.
    AllowOverwrite[16] {
        allow: u8 = bits(2, 3, 0),
        partition: usize = byte(3),
        object: u64 = bytes(4, 11),
    }

    /// SSC-4, REWIND.
    Rewind[6] {
        immed: bool = bit(1, 0),
    }

    /// SSC-4, SPACE(6).
    Space6[6] {
        code: u8 = bits(1, 3, 0),
        count: i64 = bytes(2, 4),
    }

    /// SSC-4, SPACE(16).
    Space16[16] {
        code: u8 = bits(1, 3, 0),
        count: i64 = bytes(4, 11),
    }

    /// SSC-4, LOCATE(10).
    Locate10[10] {
        /// The address is the device's own.
        bt: bool = bit(1, 2),
        /// Change the partition.
        cp: bool = bit(1, 1),
        immed: bool = bit(1, 0),
        object: u64 = bytes(3, 6),
        partition: usize = byte(8),
    }

    /// SSC-4, LOCATE(16).
    Locate16[16] {
        dest_type: u8 = bits(1, 5, 3),
        cp: bool = bit(1, 1),
        immed: bool = bit(1, 0),
        partition: usize = byte(3),
        identifier: u64 = bytes(4, 11),
    }

    /// SSC-4, READ POSITION.
    ReadPosition[10] {
        form: u8 = bits(1, 4, 0),
        allocation_length: usize = bytes(7, 8),
    }

    /// SSC-4, "READ POSITION data format, short form".
    ShortPosition[20] {
        bop: bool = bit(0, 7),
        eop: bool = bit(0, 6),
        /// The count of objects does not fit.
        locu: bool = bit(0, 5),
        /// The count of bytes does not fit.
        bycu: bool = bit(0, 4),
        /// The position does not fit.
        perr: bool = bit(0, 1),
        /// Beyond the programmable early warning.
        bpew: bool = bit(0, 0),
        partition: usize = byte(1),
        first_object: u64 = bytes(4, 7),
        last_object: u64 = bytes(8, 11),
        objects_in_buffer: u64 = bytes(13, 15),
        bytes_in_buffer: u64 = bytes(16, 19),
    }

    /// SSC-4, "READ POSITION data format, long form".
    LongPosition[32] {
        bop: bool = bit(0, 7),
        eop: bool = bit(0, 6),
        bpew: bool = bit(0, 0),
        partition: usize = bytes(4, 7),
        object: u64 = bytes(8, 15),
        file: u64 = bytes(16, 23),
    }

    /// SSC-4, "READ POSITION data format, extended form".
    ExtendedPosition[32] counted by bytes(2, 3) {
        bop: bool = bit(0, 7),
        eop: bool = bit(0, 6),
        locu: bool = bit(0, 5),
        bpew: bool = bit(0, 0),
        partition: usize = byte(1),
        objects_in_buffer: u64 = bytes(5, 7),
        first_object: u64 = bytes(8, 15),
        last_object: u64 = bytes(16, 23),
        bytes_in_buffer: u64 = bytes(24, 31),
    }

    /// SSC-4, LOAD UNLOAD.
    LoadUnload[6] {
        immed: bool = bit(1, 0),
        hold: bool = bit(4, 3),
        eot: bool = bit(4, 2),
        reten: bool = bit(4, 1),
        load: bool = bit(4, 0),
    }

    /// SSC-4, FORMAT MEDIUM.
    FormatMedium[6] {
        immed: bool = bit(1, 0),
        format: u8 = bits(2, 3, 0),
    }

    /// SSC-4, SET CAPACITY.
    SetCapacity[6] {
        immed: bool = bit(1, 0),
        proportion: u16 = bytes(3, 4),
    }

    /// SSC-4, READ BLOCK LIMITS.
    ReadBlockLimits[6] {
        mloi: bool = bit(1, 0),
    }

    /// SSC-4, "READ BLOCK LIMITS maximum logical object identifier data".
    MaximumObject[20] {
        identifier: u64 = bytes(12, 19),
    }

    /// SSC-4, "READ BLOCK LIMITS data".
    BlockLimits[6] {
        maximum: usize = bytes(1, 3),
        minimum: usize = bytes(4, 5),
    }

    /// SSC-4, REPORT DENSITY SUPPORT.
    ReportDensitySupport[10] {
        medium_type: bool = bit(1, 1),
        media: bool = bit(1, 0),
        allocation_length: usize = bytes(7, 8),
    }

    /// SSC-4, "Density support header".
    DensityHeader[4] counted by bytes(0, 1) {}

    /// SSC-4, "Density support data block descriptor".
    DensityDescriptor[52] {
        primary_code: u8 = byte(0),
        secondary_code: u8 = byte(1),
        wrtok: bool = bit(2, 7),
        deflt: bool = bit(2, 5),
        bits_per_mm: u64 = bytes(5, 7),
        width: u64 = bytes(8, 9),
        tracks: u64 = bytes(10, 11),
        megabytes: u64 = bytes(12, 15),
        organization: [u8; 8] = bytes(16, 23),
        name: [u8; 8] = bytes(24, 31),
        description: [u8; 20] = bytes(32, 51),
    }

    /// SSC-4, "Medium type descriptor".
    MediumTypeDescriptor[56] counted by bytes(2, 3) {
        medium_type: u8 = byte(0),
        density_count: u8 = byte(4),
        first_density: u8 = byte(5),
        width: u64 = bytes(14, 15),
        metres: u64 = bytes(16, 17),
        organization: [u8; 8] = bytes(20, 27),
        name: [u8; 8] = bytes(28, 35),
        description: [u8; 20] = bytes(36, 55),
    }
}

impl ReadPosition {
    pub const SHORT: u8 = 0;
    /// With the device's own addresses.
    pub const SHORT_VENDOR: u8 = 1;
    pub const LONG: u8 = 6;
    pub const EXTENDED: u8 = 8;
}
