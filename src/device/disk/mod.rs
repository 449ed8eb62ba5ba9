//! A small disk, so that a cluster has its quorum device on the same bus (SBC-3).

mod blocks;
mod commands;
mod modes;
mod state;

pub use state::Disk;
