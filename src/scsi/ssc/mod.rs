//! SCSI Stream Commands: tape drives.

mod commands;
mod encryption;
mod pages;

pub use commands::*;
pub use encryption::*;
pub use pages::*;
