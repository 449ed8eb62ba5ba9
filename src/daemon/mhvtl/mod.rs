//! Moving from mhvtl: a cartridge, or a whole set-up from its `device.conf` and `library_contents`.

mod cartridge;
mod files;
mod import;
mod setup;

pub use cartridge::{import_cartridge, kind_of};
pub use import::Migration;
#[cfg(any(test, fuzzing))]
pub use {
    files::{parse_contents, parse_devices},
    setup::Setup,
};
