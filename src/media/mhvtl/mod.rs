//! mhvtl's cartridges: a directory with the medium's memory, and for each partition an index and the blocks.

mod cartridge;
mod error;
mod memory;
mod records;

pub use cartridge::Source;
pub use error::Error;
#[cfg(any(test, fuzzing))]
pub use {memory::Memory, records::Records};
