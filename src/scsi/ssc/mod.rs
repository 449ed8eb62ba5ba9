//! SCSI Stream Commands: tape drives.

mod commands;
mod encryption;
mod ibm;
mod pages;

pub use commands::*;
pub use encryption::*;
pub use ibm::*;
pub use pages::*;
