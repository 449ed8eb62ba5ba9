//! IBM's own pages, from its LTO SCSI Reference.

use crate::scsi::layout::{Field, Layout, Value, bit, bits, byte, bytes, layout};

layout! {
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
