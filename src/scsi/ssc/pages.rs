//! A tape drive's mode, log and VPD pages.

use crate::scsi::layout::{Field, Layout, Value, bit, bits, byte, bytes, layout};

layout! {
    /// SSC-4, "Device-specific parameter" of the mode header.
    TapeParameter[1] {
        wp: bool = bit(0, 7),
        buffered_mode: u8 = bits(0, 6, 4),
        speed: u8 = bits(0, 3, 0),
    }

    /// SSC-4, "Read-Write Error Recovery mode page".
    ErrorRecoveryPage[12] {
        /// A damaged block is transferred.
        tb: bool = bit(2, 5),
        /// Early recovery.
        eer: bool = bit(2, 3),
        /// Recovered errors are reported.
        per: bool = bit(2, 2),
        read_retries: u8 = byte(3),
        write_retries: u8 = byte(8),
    }

    /// SSC-4, "Control Data Protection mode page".
    DataProtectionPage[32] {
        method: u8 = byte(4),
        information_length: usize = bits(5, 5, 0),
        lbp_w: bool = bit(6, 7),
        lbp_r: bool = bit(6, 6),
    }

    /// SSC-4, "Data Compression mode page".
    DataCompressionPage[16] {
        /// Enabled.
        dce: bool = bit(2, 7),
        /// Capable.
        dcc: bool = bit(2, 6),
        /// Decompression is enabled.
        dde: bool = bit(3, 7),
        compression_algorithm: u32 = bytes(4, 7),
        decompression_algorithm: u32 = bytes(8, 11),
    }

    /// SSC-4, "Device Configuration mode page".
    DeviceConfigurationPage[16] {
        active_partition: usize = byte(3),
        /// In tenths of a second.
        write_delay: u16 = bytes(6, 7),
        /// Logical objects have identifiers.
        lois: bool = bit(8, 6),
        /// The end of data is marked.
        eeg: bool = bit(10, 4),
        /// The lowest bit of SELECT DATA COMPRESSION ALGORITHM.
        compress: bool = bit(14, 0),
        /// Whether WORM data that was tampered with is read.
        wtre: u8 = bits(15, 7, 6),
        /// Only if reserved.
        oir: bool = bit(15, 5),
        rewind_on_reset: u8 = bits(15, 4, 3),
    }

    /// SSC-4, "Device Configuration Extension mode page".
    ConfigurationExtensionPage[32] {
        /// The lowest bit of WRITE MODE.
        append_only: bool = bit(5, 4),
        short_erase_mode: u8 = bits(5, 3, 0),
        /// The programmable early warning size, in megabytes.
        pews: u16 = bytes(6, 7),
        /// Writes require encryption.
        wre: bool = bit(8, 2),
        /// They do so in a partition that has an encrypted block.
        vcelbre: bool = bit(8, 0),
    }

    /// SSC-4, "Medium Partition mode page", with four sizes.
    MediumPartitionPage[16] {
        max_additional: usize = byte(2),
        additional: usize = byte(3),
        /// The drive's fixed partitions.
        fdp: bool = bit(4, 7),
        /// Partitions of sizes that the drive selects.
        sdp: bool = bit(4, 6),
        /// Partitions of sizes that the initiator gives.
        idp: bool = bit(4, 5),
        /// Bytes, kilobytes, megabytes, or what `units` says.
        psum: u8 = bits(4, 4, 3),
        /// Partitions are made by FORMAT MEDIUM.
        pofm: bool = bit(4, 2),
        format_recognition: u8 = byte(5),
        /// A power of ten.
        units: u32 = bits(6, 3, 0),
        sizes: [u16; 4] = bytes(8, 15),
    }

    /// SSC-4, "Medium Configuration mode page".
    MediumConfigurationPage[32] {
        wormm: bool = bit(2, 0),
        label_restrictions: u8 = byte(4),
        filemark_restrictions: u8 = byte(5),
    }

    /// ADC-3, "VHF data descriptor".
    VeryHighFrequencyData[4] {
        removal_prevented: bool = bit(0, 7),
        host_initiated_unload: bool = bit(0, 6),
        mam_accessible: bool = bit(0, 5),
        compress: bool = bit(0, 4),
        write_protect: bool = bit(0, 3),
        cleaning_requested: bool = bit(0, 2),
        cleaning_required: bool = bit(0, 1),
        initialized: bool = bit(0, 0),
        robot_access_allowed: bool = bit(1, 5),
        medium_present: bool = bit(1, 4),
        seated: bool = bit(1, 2),
        threaded: bool = bit(1, 1),
        mounted: bool = bit(1, 0),
    }

    /// SSC-4, "Volume statistics partition record descriptor".
    PartitionRecord[8] counted by byte(0) {
        partition: usize = bytes(2, 3),
        megabytes: u64 = bytes(4, 7),
    }

    /// SSC-4, "Sequential-access Device Capabilities VPD page", after its header.
    SequentialAccessCapabilities[2] {
        worm: bool = bit(0, 0),
    }

    /// SSC-4, "Logical block protection method descriptor".
    ProtectionMethodDescriptor[8] counted by byte(0) {
        method: u8 = byte(1),
        information_length: usize = bits(2, 5, 0),
        lbp_w_c: bool = bit(3, 7),
        lbp_r_c: bool = bit(3, 6),
    }
}

/// SSC-4, "Logical block protection methods".
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ProtectionMethod {
    ReedSolomon = 1,
    Crc32c = 2,
}

impl ProtectionMethod {
    /// Both add this many bytes to a block.
    pub const LENGTH: usize = 4;
}
