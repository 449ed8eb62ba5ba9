//! `vhost-tape.toml`, read and checked whole before anything is made from it.

mod checked;
mod devices;
mod error;
mod hosts;
mod initiators;
mod load;
mod size;
mod tables;
mod text;
mod vault;
mod vms;

pub use checked::{
    ChangerConfig, ChapConfig, Config, DiskConfig, DriveConfig, HostConfig, IscsiConfig, OnExport, VaultConfig,
};
pub use load::cartridge_store;
pub use size::{InvalidSize, parse_size};
pub use text::decode;
