//! A person at the library, who puts cartridges in, takes them out and flips their tabs.
//!
//! Locks are taken in the robot's order: the changer, the drive, the inventory.

mod actions;
mod robot;
mod state;
mod stock;

pub use actions::OperatorAction;
pub use state::{Devices, Operator};
pub use stock::check_deletable;
