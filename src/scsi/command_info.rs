//! What is known about a command before it runs.

use std::ops::Range;

use super::cdb::{Cdb, CdbHeader};
use super::layout::{Field, Layout, Value, bit};
use super::op::Operation;
use super::status::{Failure, Result};

/// What a command does, as far as reservations care.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Access {
    /// Passes every reservation on every model, and leaves attentions pending.
    Exempt,
    /// Tells about the device and not about the medium.
    Inform,
    /// Asks whether the device is ready.
    Probe,
    Read,
    Write,
    ReadBlocks(Range<u64>),
    WriteBlocks(Range<u64>),
    Reserve,
    Release,
    Persistent,
}

/// The classes as command tables give them.
pub mod access {
    use crate::scsi::cdb::Cdb;
    use crate::scsi::command_info::Access;
    use crate::scsi::spc::PreventAllow;

    pub type Classify = fn(&Cdb) -> Access;

    pub const EXEMPT: Classify = |_| Access::Exempt;
    pub const INFORM: Classify = |_| Access::Inform;
    pub const PROBE: Classify = |_| Access::Probe;
    pub const READ: Classify = |_| Access::Read;
    pub const WRITE: Classify = |_| Access::Write;
    pub const RESERVE: Classify = |_| Access::Reserve;
    pub const RELEASE: Classify = |_| Access::Release;
    pub const PERSISTENT: Classify = |_| Access::Persistent;

    /// Anyone may allow removal.
    pub const PREVENT: Classify =
        |cdb| if cdb.fields::<PreventAllow>().prevent { Access::Write } else { Access::Inform };
}

#[derive(Clone, Copy)]
pub struct CommandInfo {
    pub operation: Operation,
    pub access: access::Classify,
    usage: [u8; 16],
    length: usize,
}

impl CommandInfo {
    /// For a command with the layout `L`, outside whose fields every bit is reserved.
    pub const fn new<L: Layout>(operation: Operation, access: access::Classify) -> Self {
        let mut usage = [0; 16];
        Field::mark(L::FIELDS, &mut usage);
        Self { operation, access, usage, length: L::LENGTH }
    }

    pub fn length(&self) -> usize {
        self.length
    }

    /// SPC-4, "CDB usage data": the operation, and then the bits that have a meaning.
    pub fn usage_data(&self) -> Vec<u8> {
        let mut usage = self.usage[..self.length].to_vec();
        self.operation.code.put(CdbHeader::opcode, &mut usage);
        self.operation.action.inspect(|action| action.put(CdbHeader::service_action, &mut usage));
        usage
    }

    pub fn check_reserved_bits(&self, cdb: &Cdb) -> Result {
        const VENDOR_CONTROL_BITS: u8 = 0xC0;
        let mut allowed = self.usage;
        allowed[self.length - 1] |= VENDOR_CONTROL_BITS;
        if self.operation.action.is_some() {
            Field::mark(&[CdbHeader::service_action], &mut allowed);
        }
        match (1..self.length).map(|at| (at, cdb[at] & !allowed[at])).find(|(_, stray)| *stray != 0) {
            Some((at, stray)) => Err(Failure::in_cdb(bit(at, stray.ilog2() as u8))),
            None => Ok(()),
        }
    }
}
