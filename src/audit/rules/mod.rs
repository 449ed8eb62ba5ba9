//! The rules. Each follows one device, and keeps only the few events that it may have to quote.

mod exposed;
mod rule;
mod single_writer;
mod tape;
mod victims;

pub use exposed::{KeysAlone, LostReservations};
pub use rule::{Moment, Rule};
pub use single_writer::SingleWriter;
pub use tape::Interference;
pub use victims::Victims;
