//! WRITE, WRITE FILEMARKS, ERASE and ALLOW OVERWRITE.

use super::Drive;
use super::buffering::with_residue;
use super::limits::Shape;
use super::modes::GUARD;
use super::mounted::Overwrite;
use crate::device::Alerts;
use crate::media::{RECORD_HEADER, crc32c};
use crate::scsi::{Command, Failure, Fields, InitiatorId, Result, Sense};

const MAX_FILEMARKS: usize = 1 << 20;

/// What to put on the tape.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Item {
    Block,
    Filemark,
}

/// The blocks or filemarks of one command.
struct Series<'a> {
    shape: &'a Shape,
    item: Item,
    /// They must be durable before the command is answered.
    flushes: bool,
}

impl Drive {
    pub(super) fn write(&mut self, command: &mut Command) -> Result {
        let shape = self.shape(command)?;
        let guard = if self.nexus_settings(command.from).guard_writes { GUARD } else { 0 };
        let length = shape.length.saturating_sub(guard);
        if shape.blocks > 0 && !self.model.block_lengths.contains(&length) {
            return Err(Failure::in_cdb(2));
        }
        let size = shape.transfer()?;
        self.tape()?;
        if shape.blocks == 0 {
            return Ok(());
        }
        command.expect_offered(size)?;
        let series = Series { shape: &shape, item: Item::Block, flushes: self.settings.buffered_mode == 0 };
        self.write_series(command.from, series, |drive| {
            drive.receive_block(command, shape.length, length)?;
            drive.append(Item::Block, length, command.from)
        })
    }

    pub(super) fn write_filemarks(&mut self, command: &mut Command) -> Result {
        let (immediate, count, from) = (command.cdb.bit(1, 0), command.cdb.count(2..5), command.from);
        if count > MAX_FILEMARKS {
            return Err(Failure::in_cdb(2));
        }
        if immediate && self.settings.buffered_mode == 0 {
            return Err(Failure::in_cdb_bit(1, 0));
        }
        if self.tape()?.write_failed {
            return Err(Sense::WRITE_ERROR.into());
        }
        if count == 0 {
            // This is how hosts flush, and the buffer that this host means has gone with the power.
            self.check_position_known(from)?;
            return if immediate { Ok(()) } else { self.synchronize(from) };
        }
        let shape = &Shape { fixed: true, blocks: count, length: 0 };
        let series = Series { shape, item: Item::Filemark, flushes: !immediate };
        self.write_series(from, series, |drive| drive.append(Item::Filemark, 0, from))
    }

    /// Writes each object through `write_one`, and reports a warning that they crossed.
    fn write_series(
        &mut self,
        from: InitiatorId,
        Series { shape, item, flushes }: Series,
        mut write_one: impl FnMut(&mut Self) -> Result,
    ) -> Result {
        self.check_writable_here(from)?;
        let margin = self.settings.warning_margin();
        let tape = self.tape()?;
        let (start, was_warned) = (tape.at, tape.is_past_warning(margin));
        let holds_others = tape.buffer.writers.keys().any(|writer| *writer != from);
        if holds_others && self.settings.buffered_mode == 2 || self.lost_in_restart.contains(&from) {
            self.synchronize(from)?;
        }
        let mut accepted = 0;
        let written = (0..shape.blocks).try_for_each(|_| write_one(self).map(|()| accepted += 1));
        let written = if flushes { self.flush_buffer().and(written) } else { written };
        let tape = self.tape()?;
        let kept = tape.at.object.saturating_sub(start.object) as usize;
        if kept > 0 && tape.buffer.objects > 0 {
            self.accept_writes(from, (item == Item::Block).then_some(shape.fixed))?;
        }
        written.map_err(|failure| match self.take_deferred_error(from) {
            // Its residue has counted the blocks of this command that had reached the buffer.
            Some(deferred) => with_residue(deferred, shape.residue(accepted)),
            None => with_residue(failure, shape.residue(kept)),
        })?;
        let tape = self.tape()?;
        let warning = match tape.is_past_warning(0) {
            true => Sense::EARLY_WARNING,
            false if tape.is_past_warning(margin) && !was_warned => Sense::PROGRAMMABLE_WARNING,
            false => return Ok(()),
        };
        Err(warning.with_end_of_medium(true).with_information(0).into())
    }

    /// Copies a block out of the guest, which may change its buffer at any time, and encodes the copy.
    fn receive_block(&mut self, command: &mut Command, sent: usize, length: usize) -> Result {
        let bytes = self.block.fill(sent);
        command.data.receive(bytes)?;
        let (data, guard) = bytes.split_at(length);
        if !guard.is_empty() && guard != crc32c(data).to_le_bytes() {
            return Err(Sense::GUARD_CHECK_FAILED.into());
        }
        self.block.truncate(length);
        if self.settings.compression {
            self.block.compress();
        }
        self.encryption.encrypt(&mut self.block, command.from)
    }

    fn append(&mut self, item: Item, length: usize, from: InitiatorId) -> Result {
        let tape = self.tape.as_mut().ok_or(Sense::NO_MEDIUM)?;
        let block = (item == Item::Block).then_some(&mut self.block);
        let footprint = block.as_ref().map_or(RECORD_HEADER as u64, |block| block.footprint());
        let at = tape.at;
        if at.offset + footprint > tape.capacity(tape.partition) {
            return Err(Sense::VOLUME_OVERFLOW.with_end_of_medium(true).into());
        }
        if let Err(error) = tape.records().write(at, block) {
            return Err(self.lose_writes(&error));
        }
        tape.move_to(tape.end(), from);
        tape.buffer.objects += 1;
        tape.buffer.bytes += length as u64;
        self.counters.load.written.bytes += length as u64;
        self.counters.load.written_to_tape += footprint - RECORD_HEADER as u64;
        Ok(())
    }

    /// A long erase does no more than a short one: cutting the file leaves nothing to read.
    pub(super) fn erase(&mut self, command: &mut Command) -> Result {
        self.check_writable_here(command.from)?;
        self.synchronize(command.from)?;
        let tape = self.tape()?;
        let at = tape.at;
        tape.overwrite = None;
        match at == tape.end() {
            true => Ok(()),
            false => tape.records().truncate(at).map_err(|error| self.lose_writes(&error)),
        }
    }

    pub(super) fn allow_overwrite(&mut self, command: &mut Command) -> Result {
        let (cdb, tape) = (&command.cdb, self.tape()?);
        let is_here = (cdb.count(3..4), cdb.number(4..12)) == (tape.partition, tape.at.object);
        tape.overwrite = None;
        tape.overwrite = match cdb[2] {
            0 => None,
            1 if is_here => Some(Overwrite::Here),
            1 => return Err(Sense::POSITION_ERROR.into()),
            2 => Some(Overwrite::Format),
            _ => return Err(Failure::in_cdb_bit(2, 3)),
        };
        Ok(())
    }

    fn check_writable_here(&mut self, from: InitiatorId) -> Result {
        let tape = self.tape()?;
        let (destroys, failed) = (tape.at != tape.end(), tape.write_failed);
        self.check_writable(from, destroys.then_some(Overwrite::Here))?;
        (!failed).then_some(()).ok_or(Sense::WRITE_ERROR.into())
    }

    /// Checks for a command that writes, and that destroys data in the given way, if any.
    pub(super) fn check_writable(&mut self, from: InitiatorId, destroys: Option<Overwrite>) -> Result {
        self.check_tab()?;
        self.check_position_known(from)?;
        let tape = self.tape.as_ref().ok_or(Sense::NO_MEDIUM)?;
        let refusal = if destroys.is_some() && tape.cartridge.label.worm {
            self.alerts.raise(Alerts::WORM_OVERWRITE);
            Sense::WORM_OVERWRITE
        } else if destroys.is_some() && self.settings.append_only && tape.overwrite != destroys {
            Sense::APPEND_ONLY
        } else {
            return Ok(());
        };
        Err(refusal.into())
    }

    fn check_position_known(&mut self, from: InitiatorId) -> Result {
        if self.stale.contains(&from) {
            // This failure tells it enough.
            self.lost_in_restart.remove(&from);
            return Err(Sense::POSITION_LOST.into());
        }
        Ok(())
    }

    pub(super) fn check_tab(&mut self) -> Result {
        if self.tape()?.cartridge.is_protected() {
            self.alerts.raise(Alerts::WRITE_PROTECT);
            return Err(Sense::WRITE_PROTECTED.into());
        }
        Ok(())
    }
}
