//! Ends a connection from any of its threads.

use std::fmt::Display;
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::sync::OnceLock;

pub struct Hangup {
    socket: UnixStream,
    reason: OnceLock<String>,
}

impl Hangup {
    pub fn new(socket: UnixStream) -> Self {
        Self { socket, reason: OnceLock::new() }
    }

    pub fn hang_up(&self, reason: &dyn Display) {
        self.reason.get_or_init(|| reason.to_string());
        _ = self.socket.shutdown(Shutdown::Both);
    }

    /// The first reason that was given.
    pub fn reason(&self) -> Option<&str> {
        self.reason.get().map(String::as_str)
    }
}
