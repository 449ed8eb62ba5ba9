//! Writes that have been accepted and are not yet durable, and what happens when they are lost.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::Drive;
use crate::device::Alerts;
use crate::media;
use crate::scsi::{Command, Failure, Fields, InitiatorId, Result, Sense};

#[derive(Default)]
pub struct WriteBuffer {
    pub objects: u64,
    pub bytes: u64,
    /// Those who were answered GOOD for what is in the buffer.
    pub writers: BTreeMap<InitiatorId, Writer>,
    last_write: Option<Instant>,
}

#[derive(Default)]
pub struct Writer {
    /// The number of the object after its last.
    end: u64,
    /// Its last WRITE counted in blocks, and so does its residue.
    fixed: bool,
}

/// Adds what a command leaves undone to the residue of a failure.
pub(super) fn with_residue(failure: Failure, residue: impl TryInto<i64>) -> Failure {
    match (failure, residue.try_into()) {
        (Failure::Check(sense), Ok(residue)) => {
            let earlier = sense.information().filter(|_| sense.is_deferred()).unwrap_or(0);
            sense.with_information(earlier.saturating_add(residue)).into()
        }
        _ => failure,
    }
}

impl Drive {
    /// The residue is what was lost from the buffer, and all that this command was to write.
    pub(super) fn report_deferred_error(&mut self, command: &Command) -> Result {
        const TEST_UNIT_READY: u8 = 0x00;
        const WRITE: u8 = 0x0A;
        const WRITE_FILEMARKS: u8 = 0x10;
        let Some(sense) = self.around.attentions.take(command.from, Sense::is_deferred) else { return Ok(()) };
        Err(match command.cdb.opcode() {
            WRITE | WRITE_FILEMARKS => with_residue(sense.into(), command.cdb.count(2..5)),
            // A poll is no part of the stream, and has no residue.
            TEST_UNIT_READY => sense.without_information().into(),
            _ => sense.into(),
        })
    }

    /// Flushes for a command. If its sender's own writes are lost, it gets the deferred error.
    pub(super) fn synchronize(&mut self, from: InitiatorId) -> Result {
        if self.lost_in_restart.remove(&from) {
            return Err(Sense::WRITE_ERROR.deferred().into());
        }
        self.flush_buffer().map_err(|failure| self.take_deferred_error(from).unwrap_or(failure))
    }

    pub(super) fn take_deferred_error(&self, from: InitiatorId) -> Option<Failure> {
        self.around.attentions.take(from, Sense::is_deferred).map(Failure::from)
    }

    pub(super) fn flush_buffer(&mut self) -> Result {
        let Some(tape) = self.tape.as_mut().filter(|tape| tape.buffer.objects > 0) else {
            return Ok(());
        };
        let outcome = match tape.records().sync() {
            Ok(()) => {
                tape.buffer = WriteBuffer::default();
                Ok(())
            }
            Err(error) => Err(self.lose_writes(&error)),
        };
        self.update_journal();
        outcome
    }

    pub(super) fn store_batch(&mut self) {
        if let Some(Err(error)) = self.tape.as_mut().map(|tape| tape.records().store_batch()) {
            self.lose_writes(&error);
        }
    }

    /// Keeps what can be kept, puts the head after it, and tells everyone whose data is gone.
    pub(super) fn lose_writes(&mut self, error: &media::Error) -> Failure {
        log::error!("{}: a write failed: {error}", self.around.name);
        self.counters.load.written.errors += 1;
        self.alerts.raise(Alerts::HARD_ERROR);
        self.alerts.raise(Alerts::WRITE_FAILURE);
        if let Some(tape) = &mut self.tape {
            tape.records().salvage();
            let (head, end) = (tape.at, tape.end());
            if end.object < head.object {
                tape.at = end;
            }
            // SSC-4 6.8: blocks and filemarks if blocks are fixed, and otherwise bytes and filemarks.
            let objects = head.object - tape.at.object;
            let bytes = std::mem::take(&mut tape.records().lost_bytes) + head.filemarks - tape.at.filemarks;
            tape.write_failed = true;
            for (id, writer) in std::mem::take(&mut tape.buffer).writers {
                if writer.end > end.object {
                    let residue = if writer.fixed { objects } else { bytes };
                    self.around.attentions.raise(id, Sense::WRITE_ERROR.deferred().with_information(residue));
                }
            }
        }
        Sense::WRITE_ERROR.into()
    }

    /// Notes that `from` is to be answered GOOD for what is only in the buffer.
    pub(super) fn accept_writes(&mut self, from: InitiatorId, fixed: Option<bool>) -> Result {
        let tape = self.tape()?;
        let (buffer, end) = (&mut tape.buffer, tape.at.object);
        let writer = buffer.writers.entry(from).or_default();
        *writer = Writer { end, fixed: fixed.unwrap_or(writer.fixed) };
        if buffer.last_write.replace(Instant::now()).is_none() {
            self.flush_after_write_delay();
        }
        Ok(())
    }

    /// Flushes once no write has come for the write delay, and until then keeps the alarm set.
    pub(super) fn flush_after_write_delay(&mut self) {
        let delay = Duration::from_millis(100 * u64::from(self.settings.write_delay));
        let last_write = self.tape.as_ref().and_then(|tape| tape.buffer.last_write);
        match last_write.filter(|_| !delay.is_zero()).map(|time| time + delay) {
            Some(due) if due <= Instant::now() => _ = self.flush_buffer(),
            Some(due) => self.around.alarm.set(due),
            None => {}
        }
    }
}
