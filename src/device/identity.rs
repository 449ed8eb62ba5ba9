//! INQUIRY and its vital product data.

use super::models::Profile;
use crate::scsi::sbc::{BLOCK_LENGTH, BlockDeviceCharacteristics, BlockLimitsPage};
use crate::scsi::spc::{DesignatorHeader, DeviceType, Inquiry, LibraryInquiry, LocalNaa, StandardInquiry, VpdHeader};
use crate::scsi::ssc::SequentialAccessCapabilities;
use crate::scsi::{Command, Failure, Layout, MAX_TRANSFER, Result, ascii, padded};

const RESPONSE_DATA_FORMAT: u8 = 2;

#[derive(Clone)]
pub struct Identity {
    pub profile: &'static Profile,
    pub vendor: String,
    pub product: String,
    pub revision: String,
    pub serial: String,
}

impl Identity {
    pub fn inquire(&self, command: &mut Command) -> Result {
        let cdb: Inquiry = command.cdb.fields();
        let data = match (cdb.evpd, cdb.page_code) {
            (false, 0) => Some(self.standard_data()),
            (false, _) => None,
            (true, page_code) => {
                let header = VpdHeader { peripheral: self.profile.device_type as u8, page_code };
                self.vital_product_data(page_code).map(|page| header.followed_by(page))
            }
        };
        command.reply(&data.ok_or(Failure::in_cdb(Inquiry::page_code))?, cdb.allocation_length)
    }

    fn standard_data(&self) -> Vec<u8> {
        let Profile { device_type, version, .. } = *self.profile;
        let data = StandardInquiry {
            peripheral: device_type as u8,
            rmb: device_type != DeviceType::Disk,
            version,
            response_data_format: RESPONSE_DATA_FORMAT,
            cmdque: version > 2,
            vendor: ascii(&self.vendor),
            product: ascii(&self.product),
            revision: ascii(&self.revision),
        };
        match device_type {
            DeviceType::Changer => data.followed_by(LibraryInquiry { barcode_reader: true }.to_bytes()),
            DeviceType::Tape | DeviceType::Disk => data.to_bytes(),
        }
    }

    /// What follows the page's header.
    fn vital_product_data(&self, page: u8) -> Option<Vec<u8>> {
        use crate::scsi::vpd_page::*;
        Some(match (self.profile.device_type, page) {
            (_, SUPPORTED_PAGES) => {
                [&[SUPPORTED_PAGES, SERIAL_NUMBER, DEVICE_IDENTIFICATION], self.profile.vpd_pages].concat()
            }
            (_, SERIAL_NUMBER) => self.serial.clone().into_bytes(),
            (_, DEVICE_IDENTIFICATION) => [self.designator(), self.world_wide_name()].concat(),
            _ if !self.profile.vpd_pages.contains(&page) => return None,
            (DeviceType::Tape, SEQUENTIAL_ACCESS_CAPABILITIES) => {
                SequentialAccessCapabilities { worm: true }.to_bytes()
            }
            (DeviceType::Disk, BLOCK_LIMITS) => {
                BlockLimitsPage { maximum_transfer_length: MAX_TRANSFER as u64 / BLOCK_LENGTH }.to_bytes()
            }
            (DeviceType::Disk, BLOCK_DEVICE_CHARACTERISTICS) => {
                BlockDeviceCharacteristics { rotation_rate: 1 }.to_bytes()
            }
            _ => return None,
        })
    }

    /// The vendor-based designator, by which a changer also names its drives.
    pub fn designator(&self) -> Vec<u8> {
        const ASCII_VENDOR_ID: DesignatorHeader = DesignatorHeader { code_set: 2, designator_type: 1 };
        ASCII_VENDOR_ID
            .followed_by([padded(&self.vendor, 8), padded(&self.product, 16), self.serial.clone().into()].concat())
    }

    /// A locally assigned NAA name, which udev and fence agents look for.
    fn world_wide_name(&self) -> Vec<u8> {
        const BINARY_NAA: DesignatorHeader = DesignatorHeader { code_set: 1, designator_type: 3 };
        BINARY_NAA.followed_by(LocalNaa { naa: 3, value: crc_fast::crc64_nvme(&self.designator()) >> 4 }.to_bytes())
    }
}

/// The answer for a LUN without a device. It claims SPC-4, so that guests go on to REPORT LUNS.
pub fn inquire_absent_unit(command: &mut Command) -> Result {
    const NO_DEVICE: u8 = 0x7F;
    const SPC_4: u8 = 6;
    let cdb: Inquiry = command.cdb.fields();
    let (vendor, product, revision, response_data_format) = (ascii(""), ascii(""), ascii(""), RESPONSE_DATA_FORMAT);
    let data = match cdb.evpd {
        true => VpdHeader { peripheral: NO_DEVICE, page_code: cdb.page_code }.to_bytes(),
        false => StandardInquiry {
            peripheral: NO_DEVICE,
            version: SPC_4,
            response_data_format,
            vendor,
            product,
            revision,
            ..Default::default()
        }
        .to_bytes(),
    };
    command.reply(&data, cdb.allocation_length)
}
