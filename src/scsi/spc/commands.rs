//! The primary commands that have no file of their own, with their data.

use crate::scsi::layout::{Field, Layout, Value, bit, bits, byte, bytes, layout};

layout! {
    /// SPC-4, TEST UNIT READY, and any other command of six bytes without fields.
    NoFields[6] {}

    /// SPC-4, REQUEST SENSE.
    RequestSense[6] {
        allocation_length: usize = byte(4),
    }

    /// SPC-4, "Fixed format sense data".
    FixedSense[18] counted by byte(7) {
        valid: bool = bit(0, 7),
        response_code: u8 = bits(0, 6, 0),
        filemark: bool = bit(2, 7),
        eom: bool = bit(2, 6),
        ili: bool = bit(2, 5),
        sense_key: u8 = bits(2, 3, 0),
        information: i64 = bytes(3, 6),
        asc: u8 = byte(12),
        ascq: u8 = byte(13),
        sksv: bool = bit(15, 7),
        in_cdb: bool = bit(15, 6),
        bpv: bool = bit(15, 3),
        bit_pointer: u8 = bits(15, 2, 0),
        field_pointer: usize = bytes(16, 17),
    }

    /// SPC-4, REPORT LUNS.
    ReportLuns[12] {
        select_report: u8 = byte(2),
        allocation_length: usize = bytes(6, 9),
    }

    /// SPC-4, "REPORT LUNS parameter data".
    LunListHeader[8] {
        list_length: usize = bytes(0, 3),
    }

    /// SAM-5, "Single level LUN structure".
    SingleLevelLun[8] {
        lun: u16 = bytes(0, 1),
    }

    /// SPC-4, REPORT SUPPORTED OPERATION CODES.
    ReportOpcodes[12] {
        rctd: bool = bit(2, 7),
        reporting_options: u8 = bits(2, 2, 0),
        requested_opcode: u8 = byte(3),
        requested_action: u16 = bytes(4, 5),
        allocation_length: usize = bytes(6, 9),
    }

    /// SPC-4: the header of many lists, such as those of all commands, of attributes and of a serial number.
    ListHeader[4] counted by bytes(0, 3) {}

    /// SPC-4, "Command descriptor format".
    CommandDescriptor[8] {
        opcode: u8 = byte(0),
        service_action: u16 = bytes(2, 3),
        ctdp: bool = bit(5, 1),
        servactv: bool = bit(5, 0),
        cdb_length: usize = bytes(6, 7),
    }

    /// SPC-4, "One_command parameter data".
    OneCommand[4] {
        ctdp: bool = bit(1, 7),
        support: u8 = bits(1, 2, 0),
        cdb_size: usize = bytes(2, 3),
    }

    /// SPC-4, "Command timeouts descriptor", in seconds.
    CommandTimeouts[12] counted by bytes(0, 1) {
        recommended: u32 = bytes(8, 11),
    }

    /// SPC-2, PREVENT ALLOW MEDIUM REMOVAL.
    PreventAllow[6] {
        prevent: bool = bit(4, 0),
    }

    /// SPC-4, SEND DIAGNOSTIC, without the fields of the tests that are not offered.
    SendDiagnostic[6] {
        pf: bool = bit(1, 4),
        selftest: bool = bit(1, 2),
        devoffl: bool = bit(1, 1),
        unitoffl: bool = bit(1, 0),
    }

    /// SPC-4, READ BUFFER.
    ReadBuffer[10] {
        mode: u8 = bits(1, 4, 0),
        buffer_id: u8 = byte(2),
        buffer_offset: usize = bytes(3, 5),
        allocation_length: usize = bytes(6, 8),
    }

    /// SPC-4, "READ BUFFER descriptor".
    BufferDescriptor[4] {
        offset_boundary: u8 = byte(0),
        capacity: usize = bytes(1, 3),
    }

    /// SPC-4, REPORT TIMESTAMP, SET TIMESTAMP, READ MEDIA SERIAL NUMBER, and any other with only a length.
    ServiceAction12[12] {
        /// The allocation length or the parameter list length.
        length: usize = bytes(6, 9),
    }

    /// SPC-4, "REPORT TIMESTAMP parameter data" and "SET TIMESTAMP parameter list".
    TimestampData[12] counted by bytes(0, 1) {
        origin: u8 = bits(2, 2, 0),
        milliseconds: u64 = bytes(4, 9),
    }

    /// SPC-4, READ ATTRIBUTE.
    ReadAttribute[16] {
        service_action: u8 = bits(1, 4, 0),
        partition: usize = byte(7),
        first_attribute: u16 = bytes(8, 9),
        allocation_length: usize = bytes(10, 13),
        cache: bool = bit(14, 0),
    }

    /// SPC-4, WRITE ATTRIBUTE.
    WriteAttribute[16] {
        wtc: bool = bit(1, 0),
        partition: usize = byte(7),
        parameter_list_length: usize = bytes(10, 13),
    }

    /// SPC-4, "MAM ATTRIBUTE format".
    AttributeHeader[5] counted by bytes(3, 4) {
        id: u16 = bytes(0, 1),
        read_only: bool = bit(2, 7),
        format: u8 = bits(2, 1, 0),
    }

    /// SPC-4, READ ATTRIBUTE's "LOGICAL VOLUME LIST" and "PARTITION LIST".
    NumberList[4] counted by bytes(0, 1) {
        first: u8 = byte(2),
        available: usize = byte(3),
    }

    /// SPC-4, SECURITY PROTOCOL IN and SECURITY PROTOCOL OUT.
    SecurityProtocol[12] {
        protocol: u8 = byte(1),
        page: u16 = bytes(2, 3),
        /// The allocation length or the transfer length.
        length: usize = bytes(6, 9),
    }

    /// SPC-4, "Supported security protocols list".
    SecurityProtocolList[8] counted by bytes(6, 7) {}

    /// SPC-4, "Certificate data".
    CertificateHeader[4] counted by bytes(2, 3) {}

    /// SPC-4, REPORT SUPPORTED TASK MANAGEMENT FUNCTIONS, in the basic form.
    TaskManagementSupport[4] {
        abort_task: bool = bit(0, 7),
        abort_task_set: bool = bit(0, 6),
        clear_task_set: bool = bit(0, 4),
        logical_unit_reset: bool = bit(0, 3),
        query_task: bool = bit(0, 2),
        query_task_set: bool = bit(1, 1),
        nexus_reset: bool = bit(1, 0),
    }
}
