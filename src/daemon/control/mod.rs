//! The control socket: one line of JSON asks, one answers, and for a trace events follow.
//! This protocol is private. Scripts use the command line.

mod client;
mod protocol;
mod server;

pub use client::{ask, follow, send_operator};
pub use protocol::Request;
pub use server::Server;
