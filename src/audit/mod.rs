//! Judges a recording of the bus, in one pass and without a daemon.

mod html;
mod judge;
mod recording;
mod rules;
mod timeline;
mod verdict;

pub use html::page;
pub use judge::judge;
pub use verdict::Verdict;
