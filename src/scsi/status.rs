//! The ways in which a command ends other than GOOD.

use std::fmt;

use super::layout::Field;
use super::sense::Sense;

pub type Result<T = ()> = std::result::Result<T, Failure>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    Check(Sense),
    Busy,
    Conflict,
    TaskSetFull,
    /// Another initiator aborted the command.
    TaskAborted,
    /// The sender aborted the command.
    Aborted,
    /// A reset ended the command.
    Reset,
    /// The command block asks for more data than the buffers hold.
    Overrun,
    NoSuchTarget,
    LinkDown,
}

impl Failure {
    /// The status byte, if the command got as far as having one.
    pub fn status(&self) -> Option<u8> {
        match self {
            Self::Check(_) => Some(0x02),
            Self::Busy => Some(0x08),
            Self::Conflict => Some(0x18),
            Self::TaskSetFull => Some(0x28),
            Self::TaskAborted => Some(0x40),
            _ => None,
        }
    }

    pub fn sense(&self) -> Option<Sense> {
        match self {
            Self::Check(sense) => Some(*sense),
            _ => None,
        }
    }

    /// ILLEGAL REQUEST that points at a field of the command block.
    pub fn in_cdb(field: Field) -> Self {
        Sense::INVALID_FIELD_IN_CDB.at_cdb(field).into()
    }

    /// ILLEGAL REQUEST that points at a field of the parameter list.
    pub fn in_list(field: Field) -> Self {
        Sense::INVALID_FIELD_IN_LIST.at_list(field).into()
    }
}

impl From<Sense> for Failure {
    fn from(sense: Sense) -> Self {
        Self::Check(sense)
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Check(_) => "CHECK CONDITION",
            Self::Busy => "BUSY",
            Self::Conflict => "RESERVATION CONFLICT",
            Self::TaskSetFull => "TASK SET FULL",
            Self::TaskAborted => "TASK ABORTED",
            Self::Aborted => "ABORTED",
            Self::Reset => "RESET",
            Self::Overrun => "OVERRUN",
            Self::NoSuchTarget => "NO SUCH TARGET",
            Self::LinkDown => "LINK DOWN",
        })
    }
}
