//! The daemon: its configuration, its directory, its sockets and its life as a process.

mod assembly;
pub mod config;
pub mod control;
mod error;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod home;
mod logging;
mod operator;
mod presets;
mod process;
mod reconcile;
mod service;
mod socket;
mod suggestion;

pub use home::Home;
pub use operator::OperatorAction;
pub use presets::Preset;
pub use service::{check, serve};
pub use suggestion::{Unknown, nearest};
