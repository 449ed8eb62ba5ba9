//! The cause of a RESERVATION CONFLICT.

use super::party::Party;
use super::types::Reservation;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Conflict {
    Unit(Party),
    Extent(Party),
    Persistent(Reservation),
    /// Keys are registered, which rules out RESERVE and RELEASE.
    Registrations,
}
