//! RESERVE, RELEASE and the persistent reservation commands.

use crate::scsi::layout::{Field, Layout, Value, bit, bits, byte, bytes, layout};

layout! {
    /// SCSI-2, RESERVE.
    Reserve6[6] {
        third_party: bool = bit(1, 4),
        third_party_id: u64 = bits(1, 3, 1),
        extent: bool = bit(1, 0),
        reservation_id: u8 = byte(2),
        extent_list_length: usize = bytes(3, 4),
    }

    /// SCSI-2, RELEASE.
    Release6[6] {
        third_party: bool = bit(1, 4),
        third_party_id: u64 = bits(1, 3, 1),
        extent: bool = bit(1, 0),
        reservation_id: u8 = byte(2),
    }

    /// SPC, RESERVE(10) and RELEASE(10).
    Reserve10[10] {
        third_party: bool = bit(1, 4),
        long_id: bool = bit(1, 1),
        extent: bool = bit(1, 0),
        reservation_id: u8 = byte(2),
        third_party_id: u64 = byte(3),
        parameter_list_length: usize = bytes(7, 8),
    }

    /// SPC, "RESERVE(10) ID only parameter list".
    LongId[8] {
        third_party_id: u64 = bytes(0, 7),
    }

    /// SCSI-2, "Data format of extent descriptors".
    ExtentDescriptor[8] {
        /// With the reserved bits and RelAdr above it.
        reservation_type: u8 = byte(0),
        blocks: u64 = bytes(1, 3),
        first_block: u64 = bytes(4, 7),
    }

    /// SPC-4, PERSISTENT RESERVE IN.
    PersistentReserveIn[10] {
        allocation_length: usize = bytes(7, 8),
    }

    /// SPC-4: the header of READ KEYS, READ RESERVATION and READ FULL STATUS.
    PersistentInHeader[8] counted by bytes(4, 7) {
        generation: u32 = bytes(0, 3),
    }

    /// SPC-4, READ RESERVATION, after the header.
    ReservationDescriptor[16] {
        key: u64 = bytes(0, 7),
        kind: u8 = bits(13, 3, 0),
    }

    /// SPC-4, REPORT CAPABILITIES.
    PersistentCapabilities[8] {
        length: usize = bytes(0, 1),
        crh: bool = bit(2, 4),
        atp_c: bool = bit(2, 2),
        ptpl_c: bool = bit(2, 0),
        tmv: bool = bit(3, 7),
        ptpl_a: bool = bit(3, 0),
        /// A bit for each type, the lowest byte first.
        type_mask: [u8; 2] = bytes(4, 5),
    }

    /// SPC-4, "PERSISTENT RESERVE IN full status descriptor". A TransportID follows.
    FullStatusDescriptor[24] counted by bytes(20, 23) {
        key: u64 = bytes(0, 7),
        r_holder: bool = bit(12, 0),
        kind: u8 = bits(13, 3, 0),
        relative_target_port: u16 = bytes(18, 19),
    }

    /// SPC-4, "SAS Serial SCSI Protocol TransportID format".
    SasTransportId[24] {
        /// With the format code above it.
        protocol: u8 = byte(0),
        address: u64 = bytes(4, 11),
    }

    /// SPC-4, "TransportID for initiator ports using SCSI over iSCSI". The name follows.
    IscsiTransportId[4] counted by bytes(2, 3) {
        format: u8 = bits(0, 7, 6),
        protocol: u8 = bits(0, 3, 0),
    }

    /// SPC-4, PERSISTENT RESERVE OUT.
    PersistentReserveOut[10] {
        scope: u8 = bits(2, 7, 4),
        kind: u8 = bits(2, 3, 0),
        parameter_list_length: usize = bytes(5, 8),
    }

    /// SPC-4, "Basic PERSISTENT RESERVE OUT parameter list".
    PersistentOutList[24] {
        key: u64 = bytes(0, 7),
        service_action_key: u64 = bytes(8, 15),
        spec_i_pt: bool = bit(20, 3),
        all_tg_pt: bool = bit(20, 2),
        aptpl: bool = bit(20, 0),
    }

    /// SPC-4, the parameter list of REGISTER AND MOVE, after the two keys. A TransportID follows.
    RegisterAndMoveList[24] {
        unreg: bool = bit(17, 1),
        aptpl: bool = bit(17, 0),
        relative_target_port: u16 = bytes(18, 19),
        transport_id_length: usize = bytes(20, 23),
    }
}
