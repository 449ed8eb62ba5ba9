//! The pages by name.

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct PageCode {
    pub page: u8,
    pub subpage: u8,
}

impl PageCode {
    pub const ALL_SUBPAGES: u8 = 0xFF;
}

macro_rules! pages {
    ($($name:ident = $page:literal $(/ $subpage:literal)?;)*) => {
        use crate::scsi::page_code::PageCode;
        $(pub const $name: PageCode = PageCode { page: $page, subpage: [$($subpage,)? 0][0] };)*
    };
}

pub mod mode_page {
    pages! {
        // It asks for the header and the block descriptor alone.
        NONE = 0x00;
        ERROR_RECOVERY = 0x01;
        DISCONNECT_RECONNECT = 0x02;
        CACHING = 0x08;
        CONTROL = 0x0A;
        CONTROL_EXTENSION = 0x0A / 0x01;
        CONTROL_DATA_PROTECTION = 0x0A / 0xF0;
        DATA_COMPRESSION = 0x0F;
        DEVICE_CONFIGURATION = 0x10;
        DEVICE_CONFIGURATION_EXTENSION = 0x10 / 0x01;
        MEDIUM_PARTITION = 0x11;
        POWER_CONDITION = 0x1A;
        INFORMATIONAL_EXCEPTIONS = 0x1C;
        MEDIUM_CONFIGURATION = 0x1D;
        ELEMENT_ADDRESS_ASSIGNMENT = 0x1D;
        TRANSPORT_GEOMETRY = 0x1E;
        DEVICE_CAPABILITIES = 0x1F;
        ENCRYPTION_SUPPORT = 0x24;
        READ_WRITE_CONTROL = 0x25;
        BEHAVIOR_CONFIGURATION = 0x2F;
        ALL = 0x3F;
    }
}

pub mod log_page {
    pages! {
        SUPPORTED_PAGES = 0x00;
        SUPPORTED_SUBPAGES = 0x00 / 0xFF;
        WRITE_ERRORS = 0x02;
        READ_ERRORS = 0x03;
        NON_MEDIUM_ERRORS = 0x06;
        SEQUENTIAL_ACCESS = 0x0C;
        DEVICE_STATUS = 0x11;
        TAPE_ALERT_RESPONSE = 0x12;
        DEVICE_STATISTICS = 0x14;
        VOLUME_STATISTICS = 0x17;
        POWER_TRANSITIONS = 0x1A;
        DATA_COMPRESSION = 0x1B;
        TAPE_ALERT = 0x2E;
        TAPE_USAGE = 0x30;
        TAPE_CAPACITY = 0x31;
        VENDOR_COMPRESSION = 0x32;
        WRITE_RECOVERY = 0x33;
        READ_RECOVERY = 0x34;
        TRANSFERRED = 0x38;
        SUBSYSTEM_STATISTICS = 0x3D;
    }
}

pub mod vpd_page {
    pub const SUPPORTED_PAGES: u8 = 0x00;
    pub const FIRMWARE_DESIGNATION: u8 = 0x03;
    pub const SERIAL_NUMBER: u8 = 0x80;
    pub const DEVICE_IDENTIFICATION: u8 = 0x83;
    pub const EXTENDED_INQUIRY: u8 = 0x86;
    pub const MODE_PAGE_POLICY: u8 = 0x87;
    pub const SEQUENTIAL_ACCESS_CAPABILITIES: u8 = 0xB0;
    pub const MANUFACTURER_SERIAL_NUMBER: u8 = 0xB1;
    pub const AUTOMATION_SERIAL_NUMBER: u8 = 0xB3;
    pub const ELEMENT_ADDRESS: u8 = 0xB4;
    pub const LOGICAL_BLOCK_PROTECTION: u8 = 0xB5;
    pub const DRIVE_SERIAL_NUMBERS: u8 = 0xC1;
    pub const BLOCK_LIMITS: u8 = 0xB0;
    pub const BLOCK_DEVICE_CHARACTERISTICS: u8 = 0xB1;
}
