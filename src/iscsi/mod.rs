//! The iSCSI transport (RFC 7143), at error recovery level 0 and with one connection per session.

mod backlog;
mod budget;
mod chap;
mod connection;
mod discovery;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod host;
mod input;
mod login;
mod management;
mod negotiation;
mod outbox;
mod pdu;
mod portal;
mod receiver;
mod settings;
mod task;
mod text;
mod threads;
mod violation;

pub use portal::{Listener, Portal};
pub use settings::{Account, Credentials, Settings};
