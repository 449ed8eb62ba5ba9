//! The memory that QEMU shares.

use std::fs::File;
use std::sync::Arc;

use vhost::vhost_user::message::VhostUserMemoryRegion;
use vm_memory::{FileOffset, GuestAddress, GuestMemoryMmap, GuestRegionMmap, MmapRegion};

use super::violation::{Result, Violation};

/// A request keeps the mapping that it was checked against, whatever QEMU sends meanwhile.
pub type Memory = Arc<GuestMemoryMmap>;

#[derive(Default)]
pub struct MemoryTable {
    pub memory: Memory,
    regions: Vec<VhostUserMemoryRegion>,
}

impl MemoryTable {
    pub fn map(regions: &[VhostUserMemoryRegion], files: Vec<File>) -> Result<Self> {
        let map_one = |(region, file): (&VhostUserMemoryRegion, File)| {
            let mapping = map_file(file, region.mmap_offset, region.memory_size)?;
            GuestRegionMmap::new(mapping, GuestAddress(region.guest_phys_addr)).ok_or(Violation::OutsideMemory)
        };
        let mapped = regions.iter().zip(files).map(map_one).collect::<Result<_>>()?;
        let memory = GuestMemoryMmap::from_regions(mapped).map_err(unmappable)?;
        Ok(Self { memory: Arc::new(memory), regions: regions.to_vec() })
    }

    pub fn is_empty(&self) -> bool {
        self.regions.is_empty()
    }

    /// QEMU names the rings by their addresses in its own process.
    pub fn guest_address(&self, in_qemu: u64) -> Result<GuestAddress> {
        let translate = |region: &VhostUserMemoryRegion| {
            let offset = in_qemu.checked_sub(region.user_addr).filter(|offset| *offset < { region.memory_size })?;
            Some(GuestAddress(region.guest_phys_addr + offset))
        };
        self.regions.iter().find_map(translate).ok_or(Violation::OutsideMemory)
    }
}

pub fn map_file(file: File, offset: u64, size: u64) -> Result<MmapRegion> {
    // Touching a mapping past the end of its file would kill the daemon.
    let metadata = file.metadata().map_err(unmappable)?;
    if metadata.is_file() && metadata.len() < offset.saturating_add(size) {
        return Err(Violation::ShortFile);
    }
    MmapRegion::from_file(FileOffset::new(file, offset), size as usize).map_err(unmappable)
}

pub fn unmappable(error: impl ToString) -> Violation {
    Violation::Unmappable(error.to_string())
}
