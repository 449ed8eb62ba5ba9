//! The control socket: one line of JSON asks, one answers, and for a trace events follow.
//! This protocol is private. Scripts use the command line.

mod client;
mod faults;
mod protocol;
mod server;
mod streams;

pub use client::{Recording, ask, follow, send_operator};
pub use protocol::{Request, Status};
pub use server::Server;
