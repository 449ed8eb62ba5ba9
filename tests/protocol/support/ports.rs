//! Loopback ports for servers that must know theirs beforehand.

use std::net::TcpStream;
use std::sync::atomic::{AtomicU32, Ordering};

/// From below the range that the kernel hands out, so that no connection takes it meanwhile.
pub fn free_port() -> u16 {
    static TAKEN: AtomicU32 = AtomicU32::new(0);
    let next = || (12_000 + (std::process::id() % 40 * 500 + TAKEN.fetch_add(1, Ordering::Relaxed)) % 20_000) as u16;
    // A probe that listened could live on in another test's child, between its fork and its exec.
    std::iter::repeat_with(next).find(|port| TcpStream::connect(("127.0.0.1", *port)).is_err()).unwrap()
}
