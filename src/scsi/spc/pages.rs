//! Mode parameters and log parameters. A mode page's offsets count from its header.

use crate::scsi::layout::{Field, Layout, Value, bit, bits, byte, bytes, layout};

layout! {
    /// SPC-4, MODE SENSE(6).
    ModeSense6[6] {
        dbd: bool = bit(1, 3),
        page_control: u8 = bits(2, 7, 6),
        page: u8 = bits(2, 5, 0),
        subpage: u8 = byte(3),
        allocation_length: usize = byte(4),
    }

    /// SPC-4, MODE SENSE(10).
    ModeSense10[10] {
        llbaa: bool = bit(1, 4),
        dbd: bool = bit(1, 3),
        page_control: u8 = bits(2, 7, 6),
        page: u8 = bits(2, 5, 0),
        subpage: u8 = byte(3),
        allocation_length: usize = bytes(7, 8),
    }

    /// SPC-4, MODE SELECT(6).
    ModeSelect6[6] {
        pf: bool = bit(1, 4),
        parameter_list_length: usize = byte(4),
    }

    /// SPC-4, MODE SELECT(10).
    ModeSelect10[10] {
        pf: bool = bit(1, 4),
        parameter_list_length: usize = bytes(7, 8),
    }

    /// MODE SELECT(6) for a device type that may save pages.
    SavingModeSelect6[6] {
        pf: bool = bit(1, 4),
        sp: bool = bit(1, 0),
        parameter_list_length: usize = byte(4),
    }

    /// MODE SELECT(10), likewise.
    SavingModeSelect10[10] {
        pf: bool = bit(1, 4),
        sp: bool = bit(1, 0),
        parameter_list_length: usize = bytes(7, 8),
    }

    /// SPC-4, "Mode parameter header(6)".
    ModeHeader6[4] counted by byte(0) {
        medium_type: u8 = byte(1),
        device_specific: u8 = byte(2),
        block_descriptor_length: usize = byte(3),
    }

    /// SPC-4, "Mode parameter header(10)".
    ModeHeader10[8] counted by bytes(0, 1) {
        medium_type: u8 = byte(2),
        device_specific: u8 = byte(3),
        block_descriptor_length: usize = bytes(6, 7),
    }

    /// SPC-4, "General mode parameter block descriptor".
    BlockDescriptor[8] {
        density_code: u8 = byte(0),
        blocks: u64 = bytes(1, 3),
        block_length: usize = bytes(5, 7),
    }

    /// SPC-4, "Page_0 mode page format".
    ModePageHeader[2] counted by byte(1) {
        ps: bool = bit(0, 7),
        spf: bool = bit(0, 6),
        page: u8 = bits(0, 5, 0),
    }

    /// SPC-4, "Sub_page mode page format".
    ModeSubpageHeader[4] counted by bytes(2, 3) {
        ps: bool = bit(0, 7),
        spf: bool = bit(0, 6),
        page: u8 = bits(0, 5, 0),
        subpage: u8 = byte(1),
    }

    /// SPC-4, "Control mode page".
    ControlPage[12] {
        tas: bool = bit(5, 6),
    }

    /// SPC-4, "Control Extension mode page".
    ControlExtensionPage[32] {
        scsip: bool = bit(4, 1),
    }

    /// SPC-4, "Informational Exceptions Control mode page".
    InformationalExceptionsPage[12] {
        dexcpt: bool = bit(2, 3),
        test: bool = bit(2, 2),
        /// The method of reporting.
        mrie: u8 = bits(3, 3, 0),
        /// SSC-4 has the TapeAlert flag to test here, negative to lower it.
        test_flag: i64 = bytes(8, 11),
    }

    /// SPC-4, "Disconnect-Reconnect mode page".
    DisconnectReconnectPage[16] {
        maximum_burst_size: u16 = bytes(10, 11),
    }

    /// SPC-4, "Power Condition mode page".
    PowerConditionPage[40] {
        idle_c: bool = bit(3, 3),
        /// In tenths of a second.
        idle_c_timer: u32 = bytes(16, 19),
    }

    /// SPC-4, LOG SENSE.
    LogSense[10] {
        page_control: u8 = bits(2, 7, 6),
        page: u8 = bits(2, 5, 0),
        subpage: u8 = byte(3),
        parameter_pointer: u16 = bytes(5, 6),
        allocation_length: usize = bytes(7, 8),
    }

    /// SPC-4, LOG SELECT, without a list.
    LogSelect[10] {
        pcr: bool = bit(1, 1),
        page_control: u8 = bits(2, 7, 6),
        page: u8 = bits(2, 5, 0),
    }

    /// SPC-4, "Log page format".
    LogPageHeader[4] counted by bytes(2, 3) {
        spf: bool = bit(0, 6),
        page: u8 = bits(0, 5, 0),
        subpage: u8 = byte(1),
    }

    /// SPC-4, "Log parameter".
    LogParameterHeader[4] counted by byte(3) {
        code: u16 = bytes(0, 1),
        tsd: bool = bit(2, 5),
        format_and_linking: u8 = bits(2, 1, 0),
    }
}
