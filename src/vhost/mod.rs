//! The vhost-user transport: connections, virtqueues and virtio-scsi framing.

mod adapter;
mod backend;
mod chain;
mod control;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod hangup;
mod hotplug;
mod inflight;
mod lifecycle;
mod memory;
mod reorder;
mod request;
mod ring;
mod server;
mod violation;
mod workers;

pub use server::Server;
