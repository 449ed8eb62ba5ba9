//! The disk's mode pages.

use crate::device::mode_pages::{ModePage, Modes, SelectableModes, Selected};
use crate::device::models::DiskModel;
use crate::scsi::sbc::{BLOCK_LENGTH, CachingPage, DiskErrorRecoveryPage, DiskParameter, ShortLbaDescriptor};
use crate::scsi::spc::ControlExtensionPage;
use crate::scsi::{Layout, PageCode, mode_page};

#[derive(Clone, PartialEq)]
pub struct DiskModes {
    codes: &'static [PageCode],
    pub blocks: u64,
    pub write_cache: bool,
}

impl DiskModes {
    pub fn new(model: &DiskModel, blocks: u64) -> Self {
        Self { codes: model.mode_pages, blocks, write_cache: true }
    }
}

const PAGES: &[ModePage<DiskModes>] = &[
    // There is no recovery to tune.
    ModePage::fixed(mode_page::ERROR_RECOVERY, |_| DiskErrorRecoveryPage {}.to_bytes()),
    ModePage {
        changeable: &[CachingPage::wce],
        select: |modes, page| {
            modes.write_cache = CachingPage::parse(page).wce;
            Ok(())
        },
        ..ModePage::fixed(mode_page::CACHING, |modes: &DiskModes| CachingPage { wce: modes.write_cache }.to_bytes())
    },
    ModePage::CONTROL,
    ModePage::fixed(mode_page::CONTROL_EXTENSION, |_| ControlExtensionPage::default().to_bytes()),
    ModePage::NO_EXCEPTIONS,
];

impl Modes for DiskModes {
    fn pages(&self) -> impl Iterator<Item = &'static ModePage<Self>> {
        PAGES.iter().filter(|page| self.codes.contains(&page.code))
    }

    fn header(&self) -> (u8, u8) {
        (0, DiskParameter { dpofua: true }.to_bytes()[0])
    }

    fn block_descriptor(&self) -> Vec<u8> {
        ShortLbaDescriptor { blocks: self.blocks, block_length: BLOCK_LENGTH }.to_bytes()
    }
}

impl SelectableModes for DiskModes {
    fn select_header(&mut self, _device_specific: u8) -> bool {
        true
    }

    fn select_block_descriptor(&mut self, descriptor: &[u8]) -> Selected {
        match ShortLbaDescriptor::parse(descriptor) {
            ShortLbaDescriptor { blocks, .. } if ![0, self.blocks, u32::MAX.into()].contains(&blocks) => {
                Err(ShortLbaDescriptor::blocks)
            }
            ShortLbaDescriptor { block_length: BLOCK_LENGTH, .. } => Ok(()),
            _ => Err(ShortLbaDescriptor::block_length),
        }
    }
}
