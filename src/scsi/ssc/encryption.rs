//! The pages of the Tape Data Encryption security protocol.

use crate::scsi::layout::{Field, Layout, Value, bit, bits, byte, bytes, layout};

layout! {
    /// SSC-4: the start of every page.
    EncryptionPageHeader[4] counted by bytes(2, 3) {
        page: u16 = bytes(0, 1),
    }

    /// SSC-4, "Data Encryption Capabilities page". Algorithm descriptors follow.
    EncryptionCapabilities[20] counted by bytes(2, 3) {
        page: u16 = bytes(0, 1),
    }

    /// SSC-4, "Data Encryption Algorithm descriptor".
    EncryptionAlgorithm[24] counted by bytes(2, 3) {
        index: u8 = byte(0),
        valid_for_volume: bool = bit(4, 7),
        mac_c: bool = bit(4, 5),
        /// It tells encrypted blocks from plain ones.
        delb_c: bool = bit(4, 4),
        decrypt_c: u8 = bits(4, 3, 2),
        encrypt_c: u8 = bits(4, 1, 0),
        nonce_c: u8 = bits(5, 5, 4),
        /// It tells whether a volume contains encrypted blocks.
        vcelb_c: bool = bit(5, 2),
        max_unauthenticated_kad: usize = bytes(6, 7),
        max_authenticated_kad: usize = bytes(8, 9),
        key_length: usize = bytes(10, 11),
        /// Raw decryption mode control.
        rdmc_c: u8 = bits(12, 3, 1),
        algorithm_code: u32 = bytes(20, 23),
    }

    /// SSC-4, "Data Encryption Management Capabilities page".
    ManagementCapabilities[16] counted by bytes(2, 3) {
        page: u16 = bytes(0, 1),
        lock_c: bool = bit(4, 0),
        /// Keys can be cleared on demount, on a preemption, and on the loss of a reservation.
        ckod_c: bool = bit(5, 2),
        ckorp_c: bool = bit(5, 1),
        ckorl_c: bool = bit(5, 0),
        all_nexuses_c: bool = bit(7, 2),
        local_c: bool = bit(7, 1),
        public_c: bool = bit(7, 0),
    }

    /// SSC-4, "Data Encryption Status page". Key-associated data follows.
    EncryptionStatus[24] counted by bytes(2, 3) {
        page: u16 = bytes(0, 1),
        nexus_scope: u8 = bits(4, 7, 5),
        key_scope: u8 = bits(4, 2, 0),
        encryption_mode: u8 = byte(5),
        decryption_mode: u8 = byte(6),
        algorithm_index: u8 = byte(7),
        key_instance_counter: u32 = bytes(8, 11),
        parameters_control: u8 = bits(12, 6, 4),
        /// The volume contains encrypted logical blocks.
        vcelb: bool = bit(12, 3),
    }

    /// SSC-4, "Next Block Encryption Status page". Key-associated data follows.
    NextBlockStatus[16] counted by bytes(2, 3) {
        page: u16 = bytes(0, 1),
        object: u64 = bytes(4, 11),
        encryption_status: u8 = bits(12, 3, 0),
        algorithm_index: u8 = byte(13),
    }

    /// SSC-4, "Set Data Encryption page". The key and key-associated data follow.
    SetDataEncryption[20] counted by bytes(2, 3) {
        page: u16 = bytes(0, 1),
        scope: u8 = bits(4, 7, 5),
        lock: bool = bit(4, 0),
        /// Check the external encryption mode.
        ceem: u8 = bits(5, 7, 6),
        rdmc: u8 = bits(5, 5, 4),
        /// A supplemental decryption key.
        sdk: bool = bit(5, 3),
        /// Clear the key on demount.
        ckod: bool = bit(5, 2),
        /// Clear the key when the reservation is preempted, and when it is lost.
        ckorp: bool = bit(5, 1),
        ckorl: bool = bit(5, 0),
        encryption_mode: u8 = byte(6),
        decryption_mode: u8 = byte(7),
        algorithm_index: u8 = byte(8),
        key_format: u8 = byte(9),
        key_length: usize = bytes(18, 19),
    }

    /// SSC-4, "Key-associated data descriptor".
    KadHeader[4] counted by bytes(2, 3) {
        kind: u8 = byte(0),
    }
}
