//! `vhost-tape.toml`, read and checked whole before anything is made from it.

mod checked;
mod devices;
mod error;
mod load;
mod size;
mod tables;
mod text;
mod vms;

pub use checked::{ChangerConfig, Config, DiskConfig, DriveConfig, VmConfig};
pub use load::cartridge_store;
pub use size::{InvalidSize, parse_size};
pub use text::decode;
