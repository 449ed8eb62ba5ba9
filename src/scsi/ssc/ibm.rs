//! IBM's own commands and pages, from its LTO SCSI Reference.

use crate::scsi::layout::{Field, Layout, Value, bit, bits, byte, bytes, layout};

layout! {
    /// READ DYNAMIC RUNTIME ATTRIBUTE.
    ReadRuntimeAttribute[12] {
        report_type: u8 = bits(1, 7, 5),
        first: u16 = bytes(2, 3),
        last: u16 = bytes(4, 5),
        allocation_length: usize = bytes(6, 9),
    }

    /// The same with the opcode D1h.
    LegacyReadRuntimeAttribute[12] {
        service_action: u8 = bits(1, 4, 0),
        first: u16 = bytes(2, 3),
        last: u16 = bytes(4, 5),
        allocation_length: usize = bytes(6, 9),
    }

    /// What comes before the runtime attributes in either direction.
    RuntimeAttributeList[8] counted by bytes(4, 7) {
        report_type: u8 = bits(0, 7, 5),
        service_action: u8 = bits(0, 4, 0),
    }

    /// "DRA ATTRIBUTE layout".
    RuntimeAttributeHeader[9] counted by bytes(5, 8) {
        nexus_index: usize = bytes(0, 1),
        id: u16 = bytes(2, 3),
        read_only: bool = bit(4, 7),
        format: u8 = bits(4, 1, 0),
    }

    /// READ END OF WRAP POSITION.
    ReadEndOfWrap[12] {
        qualifier: u8 = byte(2),
        report_all: bool = bit(3, 1),
        wrap_valid: bool = bit(3, 0),
        wrap: u64 = bytes(4, 5),
        allocation_length: usize = bytes(6, 9),
    }

    /// "REOWP short form parameter data".
    EndOfWrap[10] counted by bytes(0, 1) {
        object: u64 = bytes(4, 9),
    }

    /// "REOWP long form parameter data". Wrap descriptors follow.
    WrapList[4] counted by bytes(0, 1) {}

    /// "REOWP Wrap descriptor".
    WrapDescriptor[12] {
        wrap: u64 = bytes(0, 1),
        partition: usize = bytes(2, 3),
        object: u64 = bytes(6, 11),
    }

    /// "IP 03h: Firmware Designation", after its header.
    FirmwareDesignation[33] {
        revision: [u8; 4] = bytes(8, 11),
    }

    /// "MP 24h: Vendor-Specific".
    EncryptionSupportPage[8] {
        enabled: bool = bit(7, 3),
        capable: bool = bit(7, 0),
    }

    /// Mode page 25h. The reference leaves it out; these are the fields that LTFS reads.
    ReadWriteControlPage[32] {
        is_encrypting: bool = bit(20, 0),
        medium_is_encrypted: bool = bit(24, 0),
        encryption_method: u8 = byte(27),
    }

    /// "MP 2Fh: Behavior Configuration".
    BehaviorPage[10] {
        panic_fence: bool = bit(2, 0),
        clean_behavior: u8 = byte(3),
        /// A check condition for a worn-out cartridge.
        ccdm: bool = bit(6, 2),
        /// REWIND reports no deferred error.
        ddeor: bool = bit(6, 1),
        /// A check condition after a motion while the drive needs cleaning.
        clnchk: bool = bit(6, 0),
        /// No older firmware from a cartridge.
        dfmrdl: bool = bit(7, 0),
        unload_on_error: u8 = bits(8, 5, 0),
        /// When the eject button raises a flag.
        ta10: bool = bit(9, 0),
    }
}
