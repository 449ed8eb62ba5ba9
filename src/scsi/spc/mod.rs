//! SCSI Primary Commands: what every device type has.

mod commands;
mod inquiry;
mod pages;
mod reservations;

pub use commands::*;
pub use inquiry::*;
pub use pages::*;
pub use reservations::*;
