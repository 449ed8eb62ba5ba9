//! The command descriptor block.

use std::ops::Deref;

use super::layout::{Field, Layout, Value, bits, byte, layout};

layout! {
    /// SPC-4, "The Command Descriptor Block (CDB)": what all have in common.
    CdbHeader[2] {
        opcode: u8 = byte(0),
        /// Where SCSI-2 had the LUN.
        lun: u8 = bits(1, 7, 5),
        service_action: u8 = bits(1, 4, 0),
    }
}

/// A private copy of a command block, padded with zeros. No command of ours is longer.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cdb(pub [u8; 16]);

impl Cdb {
    pub fn fields<L: Layout>(&self) -> L {
        L::parse(&self.0)
    }

    pub fn opcode(&self) -> u8 {
        self.fields::<CdbHeader>().opcode
    }

    pub fn service_action(&self) -> u8 {
        self.fields::<CdbHeader>().service_action
    }

    pub fn clear_lun(&mut self) {
        0u8.put(CdbHeader::lun, &mut self.0);
    }

    /// The bytes that the opcode's group defines.
    pub fn significant(&self) -> &[u8] {
        let length = match self.opcode() >> 5 {
            0 => 6,
            1 | 2 => 10,
            5 => 12,
            _ => 16,
        };
        &self.0[..length]
    }
}

impl Deref for Cdb {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}
