//! Tape images of other emulators, read and written one block at a time.

mod aws;
mod codec;
mod simh;
mod stream;
#[cfg(test)]
mod tests;
mod transfer;

pub use codec::{Format, Reader, Writer};
pub use transfer::{export, import};
