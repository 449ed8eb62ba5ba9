//! READ and VERIFY.

use super::Drive;
use super::buffering::with_residue;
use super::limits::Shape;
use super::modes::GUARD;
use crate::device::Alerts;
use crate::media::{Object, Position, crc32c};
use crate::scsi::{Command, Failure, Fields, InitiatorId, Result, Sense};

/// What lies in front of the head. A readable block is in the drive's buffer, decoded.
pub struct Fetched {
    outcome: std::result::Result<(), Sense>,
    /// Where the head is after reading it.
    next: Position,
    stored_length: usize,
}

/// After a READ, the next block is fetched while the initiator is busy with the last.
pub enum ReadAhead {
    Off,
    Wanted(InitiatorId),
    Ready(InitiatorId, Fetched),
}

impl ReadAhead {
    /// Any other command may move the head, change the key or use the buffer.
    pub fn keep_only_for(&mut self, command: &Command) {
        const READ: u8 = 0x08;
        if !matches!(self, Self::Ready(reader, _) if *reader == command.from && command.cdb.opcode() == READ) {
            *self = Self::Off;
        }
    }
}

impl Drive {
    pub(super) fn read(&mut self, command: &mut Command) -> Result {
        let shape = self.shape(command)?;
        let suppress = command.cdb.bit(1, 1);
        if suppress && shape.fixed {
            return Err(Failure::in_cdb_bit(1, 1));
        }
        let size = shape.transfer()?;
        self.tape()?;
        command.expect_room(size)?;
        self.synchronize(command.from)?;
        for done in 0..shape.blocks {
            let actual = self.next_block(command.from).map_err(|failure| with_residue(failure, shape.residue(done)))?;
            if actual == shape.length || !shape.fixed {
                self.send_block(command, shape.length);
            }
            self.read_ahead = ReadAhead::Wanted(command.from);
            // SILI hides an overlong block too, unless a block length is set (SSC-4 6.4).
            let is_hidden = suppress && (actual < shape.length || self.nexus_settings(command.from).block_length == 0);
            if !is_hidden {
                check_length(&shape, done, actual)?;
            }
        }
        Ok(())
    }

    fn send_block(&self, command: &mut Command, limit: usize) {
        let bytes = self.block.payload();
        command.data.send(&bytes[..bytes.len().min(limit)]);
        if self.nexus_settings(command.from).guard_reads {
            let room = limit.saturating_sub(bytes.len()).min(GUARD);
            command.data.send(&crc32c(bytes).to_le_bytes()[..room]);
        }
    }

    pub(super) fn verify(&mut self, command: &mut Command) -> Result {
        let (to_end, by_filemarks) = (command.cdb.bit(1, 5), command.cdb.bit(1, 3));
        if to_end && by_filemarks {
            return Err(Failure::in_cdb_bit(1, 5));
        }
        if command.cdb.bit(1, 4) && !self.nexus_settings(command.from).guard_method {
            return Err(Failure::in_cdb_bit(1, 4));
        }
        let shape = self.shape(command)?;
        self.synchronize(command.from)?;
        let start = self.tape()?.at;
        let verified = match (to_end, by_filemarks) {
            (false, false) => self.verify_blocks(command, &shape),
            _ => self.verify_files(command, by_filemarks.then(|| command.cdb.number(2..5))),
        };
        if verified == Err(Failure::Aborted) {
            // The initiator may send the command again.
            self.tape()?.at = start;
        }
        verified
    }

    fn verify_blocks(&mut self, command: &Command, shape: &Shape) -> Result {
        (0..shape.blocks).try_for_each(|done| {
            command.check_not_aborted()?;
            let actual = self.next_block(command.from).map_err(|failure| with_residue(failure, shape.residue(done)))?;
            check_length(shape, done, actual)
        })
    }

    /// Verifies up to the given number of filemarks, or else up to the end of data.
    fn verify_files(&mut self, command: &Command, mut filemarks: Option<u64>) -> Result {
        while filemarks != Some(0) {
            command.check_not_aborted()?;
            let tape = self.tape()?;
            if filemarks.is_none() && tape.at == tape.end() {
                break;
            }
            match self.next_block(command.from) {
                Ok(_) => {}
                Err(Failure::Check(sense)) if sense == filemark() => filemarks = filemarks.map(|left| left - 1),
                Err(failure) => return Err(filemarks.map_or(failure, |left| with_residue(failure, left))),
            }
        }
        Ok(())
    }

    /// Moves over the next object. Returns the length of a block as the host sees it.
    fn next_block(&mut self, from: InitiatorId) -> Result<usize> {
        let fetched = match std::mem::replace(&mut self.read_ahead, ReadAhead::Off) {
            ReadAhead::Ready(_, fetched) => fetched,
            _ => self.fetch(from)?,
        };
        let tape = self.tape()?;
        let (partition, object) = (tape.partition, tape.at.object);
        tape.move_to(fetched.next, from);
        if fetched.outcome == Err(Sense::READ_ERROR) {
            log::warn!("{}: block {object} of partition {partition} cannot be read", self.around.name);
            self.counters.load.read.errors += 1;
            self.alerts.raise(Alerts::HARD_ERROR);
            self.alerts.raise(Alerts::READ_FAILURE);
        }
        fetched.outcome?;
        let length = self.block.payload().len();
        self.counters.load.read.bytes += length as u64;
        self.counters.load.read_from_tape += fetched.stored_length as u64;
        Ok(length + if self.nexus_settings(from).guard_reads { GUARD } else { 0 })
    }

    pub(super) fn read_next_ahead(&mut self) {
        if let ReadAhead::Wanted(reader) = self.read_ahead {
            self.read_ahead = self.fetch(reader).map_or(ReadAhead::Off, |fetched| ReadAhead::Ready(reader, fetched));
        }
    }

    /// Reads and decodes without moving the head.
    fn fetch(&mut self, reader: InitiatorId) -> Result<Fetched> {
        let tape = self.tape.as_mut().ok_or(Sense::NO_MEDIUM)?;
        let (at, block) = (tape.at, &mut self.block);
        let (object, mut next) = tape.records().read(at, block).unwrap_or((Object::Damaged, at));
        let stored_length = block.payload().len();
        let outcome = match object {
            Object::Filemark => Err(filemark()),
            Object::EndOfData => Err(tape.end_of_data()),
            Object::Block if !block.bad => (self.encryption.decrypt(block, reader))
                // The head stays in front of the block, so that the host can try another key.
                .inspect_err(|_| next = at)
                .and_then(|()| block.expand().then_some(()).ok_or(Sense::READ_ERROR)),
            Object::Block | Object::Damaged => Err(Sense::READ_ERROR),
        };
        Ok(Fetched { outcome, next, stored_length })
    }
}

pub(super) fn filemark() -> Sense {
    Sense::FILEMARK.with_filemark()
}

fn check_length(shape: &Shape, done: usize, actual: usize) -> Result {
    let residue = match shape.fixed {
        _ if actual == shape.length => return Ok(()),
        true => shape.residue(done) as i64,
        false => shape.length as i64 - actual as i64,
    };
    Err(Sense::NONE.with_incorrect_length().with_information(residue).into())
}
