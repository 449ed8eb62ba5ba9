//! The wire vocabulary of SCSI: the layouts of CDBs, parameter lists and pages; status; sense.
//!
//! The layouts are grouped by the standard that defines them.

mod cdb;
mod command;
mod command_info;
mod layout;
mod nexus;
pub mod op;
mod page_code;
pub mod sbc;
mod sense;
pub mod smc;
pub mod spc;
pub mod ssc;
mod status;

pub use cdb::{Cdb, CdbHeader};
pub use command::{Command, MAX_TRANSFER, Transfer};
pub use command_info::{Access, CommandInfo, access};
pub use layout::{Field, Layout, Value, ascii, big_endian, byte, padded};
pub use nexus::{InitiatorId, Nexus, TargetPort};
pub use op::Operation;
pub use page_code::{PageCode, log_page, mode_page, vpd_page};
pub use sense::Sense;
pub use status::{Failure, Result};
