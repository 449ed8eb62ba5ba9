//! The disk's mode pages.

use crate::device::mode_pages::{ModePage, Modes, SelectableModes, Selected};
use crate::scsi::sbc::{BLOCK_LENGTH, CachingPage, DiskParameter, ShortLbaDescriptor};
use crate::scsi::{Layout, mode_page};

#[derive(Clone, PartialEq)]
pub struct DiskModes {
    pub blocks: u64,
    pub write_cache: bool,
}

impl DiskModes {
    pub fn new(blocks: u64) -> Self {
        Self { blocks, write_cache: true }
    }
}

const PAGES: &[ModePage<DiskModes>] = &[
    ModePage {
        changeable: &[CachingPage::wce],
        select: |modes, page| {
            modes.write_cache = CachingPage::parse(page).wce;
            Ok(())
        },
        ..ModePage::fixed(mode_page::CACHING, |modes: &DiskModes| CachingPage { wce: modes.write_cache }.to_bytes())
    },
    ModePage::CONTROL,
];

impl Modes for DiskModes {
    fn pages(&self) -> impl Iterator<Item = &'static ModePage<Self>> {
        PAGES.iter()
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
