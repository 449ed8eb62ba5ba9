//! The models, as data. No code asks which model it is running.

mod changers;
mod disks;
mod drives;
mod profile;

pub use changers::ChangerModel;
pub use disks::DiskModel;
pub use drives::{Density, DriveModel};
pub use profile::{Model, Profile};
