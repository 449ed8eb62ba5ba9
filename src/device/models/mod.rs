//! The models, as data. No code asks which model it is running.

mod changers;
mod disks;
mod drives;
mod lto;
mod media;
mod profile;

pub use changers::ChangerModel;
pub use disks::DiskModel;
pub use drives::{Dialect, DriveModel};
pub use media::{CartridgeKind, Density, L7, Medium};
pub use profile::{Model, Profile};
