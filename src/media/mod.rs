//! What is kept on disk: cartridges, the inventory and small durable state.
//! `docs/cartridge-format.md` describes the files.

mod block;
mod buffer;
mod cartridge;
mod disk_image;
mod encryption;
mod error;
mod folder;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
pub mod image;
mod inventory;
mod label;
mod name;
mod partition;
mod saved;
mod shelf;
#[cfg(any(test, fuzzing))]
#[cfg_attr(not(test), expect(unused, reason = "only the tests inject mishaps"))]
pub mod simulation;
#[cfg(test)]
pub mod tests;
mod verify;
mod writeback;

pub use block::{Block, MAX_BLOCK};
pub use cartridge::Cartridge;
pub use disk_image::DiskImage;
pub use encryption::{Cipher, KeyLabels};
pub use error::{Error, PathContext, Result};
pub use folder::{Folder, HostFolder, create_private_dir, try_lock};
pub use inventory::{Inventory, Place, PlaceKind, Whereabouts};
pub use label::{Attribute, Label, MAX_CAPACITY, MAX_PARTITIONS};
pub use name::Name;
pub use partition::{Object, Partition, Position, RECORD_HEADER};
pub use saved::{Document, Saved};
pub use shelf::Shelf;
pub use verify::Finding;

/// CRC-32C, in hardware where there is some.
pub fn crc32c(bytes: &[u8]) -> u32 {
    // A fuzzer would never get past a checksum.
    if cfg!(fuzzing) { 0 } else { crc_fast::crc32_iscsi(bytes) }
}

/// Fills `bytes` from the kernel's random number generator.
pub fn random<const N: usize>() -> std::io::Result<[u8; N]> {
    let mut bytes = [0; N];
    // A request of up to 256 bytes is never cut short.
    rustix::rand::getrandom(&mut bytes[..], rustix::rand::GetRandomFlags::empty())?;
    Ok(bytes)
}
