//! The full feature phase: takes a session's PDUs one by one, until there is work for the bus.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use zerocopy::IntoBytes;

use super::backlog::Backlog;
use super::connection::Connection;
use super::discovery::Texts;
use super::host::Host;
use super::input::Input;
use super::management::Management;
use super::negotiation::MAX_SEGMENT;
use super::pdu::{Header, NO_TAG, ReplyFields, flag, opcode};
use super::task::Task;
use super::violation::{Result, Violation};
use crate::bus::Address;

/// How soon a backlog that is held up is looked at again.
const RETRY_INTERVAL: Duration = Duration::from_millis(1);

/// RFC 7143, 11.17.1.
const DATA_DIGEST_ERROR: u8 = 0x02;
const PROTOCOL_ERROR: u8 = 0x04;
const NOT_SUPPORTED: u8 = 0x05;

pub enum Work {
    Command(Box<Task>),
    Management(Management),
    Logout(Header),
}

pub struct Receiver {
    input: Input,
    connection: Arc<Connection>,
    host: Arc<Host>,
    backlog: Backlog,
    texts: Texts,
    last_heard: Instant,
    has_pinged: bool,
}

impl Receiver {
    pub fn new(mut input: Input, connection: Arc<Connection>, host: Arc<Host>, texts: Texts) -> Self {
        input.digests = connection.parameters.digests;
        let backlog = Backlog::new(connection.clone(), host.clone());
        Self { input, connection, host, backlog, texts, last_heard: Instant::now(), has_pinged: false }
    }

    pub fn next_work(&mut self) -> Result<Work> {
        loop {
            // What a connection that was ended had still sent must not run.
            if self.connection.outbox.reason().is_some() {
                return Err(Violation::Closed);
            }
            if let Some(task) = self.backlog.advance() {
                return Ok(Work::Command(Box::new(task)));
            }
            if !self.wait()? {
                continue;
            }
            self.input.deadline = Instant::now() + self.texts.settings.timeout;
            let header = self.input.header(MAX_SEGMENT)?;
            (self.last_heard, self.has_pinged) = (Instant::now(), false);
            match self.take(header) {
                Ok(None) => {}
                Ok(Some(work)) => return Ok(work),
                Err(violation) => {
                    match violation {
                        Violation::Digest(_) => self.reject(&header, DATA_DIGEST_ERROR),
                        Violation::Protocol(_) => self.reject(&header, PROTOCOL_ERROR),
                        _ => {}
                    }
                    return Err(violation);
                }
            }
        }
    }

    /// Returns whether a PDU has begun. A peer is pinged after a third of the time that it may be silent.
    fn wait(&mut self) -> Result<bool> {
        let timeout = self.texts.settings.timeout;
        let due = self.last_heard + if self.has_pinged { timeout } else { timeout / 3 };
        let has_input =
            self.input.wait(if self.backlog.is_held_up { due.min(Instant::now() + RETRY_INTERVAL) } else { due });
        if !self.connection.session.is_linked() {
            return Err(Violation::LinkDown);
        }
        if !has_input && Instant::now() >= due {
            if std::mem::replace(&mut self.has_pinged, true) {
                return Err(Violation::Silent);
            }
            self.connection.target.inspect(|_| _ = self.connection.ping());
        }
        Ok(has_input)
    }

    fn take(&mut self, header: Header) -> Result<Option<Work>> {
        use opcode::*;
        let (outbox, is_normal) = (self.connection.outbox.clone(), self.connection.target.is_some());
        let is_numbered = !header.is_immediate()
            && matches!(header.opcode(), NOP_OUT | SCSI_COMMAND | TASK_MANAGEMENT | TEXT | LOGOUT);
        if is_numbered && !outbox.admit(header.request().cmd_sn.get())? {
            return self.input.data(&header).map(|_| None);
        }
        let data = match header.opcode() {
            SCSI_COMMAND if is_normal => return self.backlog.take_command(header, &mut self.input).map(|()| None),
            DATA_OUT if is_normal => return self.backlog.take_data(&header, &mut self.input).map(|()| None),
            _ => self.input.data(&header)?,
        };
        if header.opcode() == TASK_MANAGEMENT && is_normal {
            return Ok(Some(Work::Management(Management::begin(header, &self.connection, &mut self.backlog))));
        }
        if is_numbered {
            outbox.release_place();
        }
        match header.opcode() {
            NOP_OUT if header.task_tag == NO_TAG => {
                Some(header.request().tag.get())
                    .filter(|tag| *tag != NO_TAG)
                    .inspect(|tag| self.connection.note_pong(*tag));
            }
            NOP_OUT => {
                let fields = ReplyFields { transfer_tag: NO_TAG.into(), ..Default::default() };
                let echo = &data[..data.len().min(self.connection.parameters.segment)];
                outbox.send(Header::reply(NOP_IN, flag::FINAL, header.task_tag.get(), fields), echo);
            }
            TEXT => self.texts.answer(&header, &data, &self.connection)?,
            // Reason 2 asks to keep the session for a recovery, and response 2 says that there is none.
            LOGOUT if header.flags & 0x7F == 2 => outbox.send(header.answer(LOGOUT_RESPONSE, 2), &[]),
            LOGOUT => return Ok(Some(Work::Logout(header))),
            SCSI_COMMAND | DATA_OUT | TASK_MANAGEMENT | LOGIN => self.reject(&header, PROTOCOL_ERROR),
            _ => self.reject(&header, NOT_SUPPORTED),
        }
        Ok(None)
    }

    fn reject(&self, rejected: &Header, reason: u8) {
        let mut header = rejected.answer(opcode::REJECT, reason);
        header.task_tag.set(NO_TAG);
        self.connection.outbox.send(header, rejected.as_bytes());
    }

    /// Ends the session. `fault` is why, unless by a logout.
    pub fn end(mut self, fault: Option<&str>) {
        let Self { connection, host, backlog, .. } = &mut self;
        let (address, tasks) = (
            |lun: u16| Address { target: connection.target.unwrap_or_default(), lun },
            connection.tasks.lock().clone(),
        );
        backlog.recall(|_, _| true);
        let unanswered: Vec<_> = tasks.iter().filter(|(_, state)| !state.is_answered.load(SeqCst)).collect();
        unanswered.iter().for_each(|(_, state)| state.is_recalled.store(true, SeqCst));
        let tags = |lun: u16| {
            unanswered.iter().filter(move |(_, state)| state.lun == lun).map(|(tag, _)| connection.bus_tag(**tag))
        };
        for lun in unanswered.iter().map(|(_, state)| state.lun).collect::<BTreeSet<u16>>() {
            connection.session.abort(address(lun), &tags(lun).collect::<Vec<u64>>());
        }
        // The initiator cannot know which of its last commands have run, and may send them again.
        if fault.is_some() || !unanswered.is_empty() {
            connection.tapes.lock().clone().into_iter().for_each(|lun| connection.session.lose_position(address(lun)));
        }
        host.leave(connection, fault);
    }
}
