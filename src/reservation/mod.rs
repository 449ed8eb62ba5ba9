//! Who may use a logical unit. Pure state machines: no I/O, clock or thread.

mod classic;
mod conflict;
mod extent;
mod party;
mod persistent;
mod persistent_in;
mod persistent_out;
mod reservations;
mod rules;
mod transport_id;
mod types;

pub use classic::ReserveRequest;
pub use conflict::Conflict;
pub use party::Party;
pub use persistent::{Effects, Persistent};
pub use persistent_out::PersistentRequest;
pub use reservations::Reservations;
pub use rules::{PersistentRules, Rules};
pub use transport_id::TransportIds;
pub use types::{Reservation, Type};
