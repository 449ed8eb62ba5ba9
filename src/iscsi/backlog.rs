//! The commands that have not reached the bus. They get there in the order they came, each with all its data.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use super::connection::Connection;
use super::host::Host;
use super::input::Input;
use super::outbox::WINDOW;
use super::pdu::{Header, NO_TAG, ReplyFields, flag, opcode};
use super::task::Task;
use super::violation::{Result, Violation};
use crate::bus::{LifecycleEvent, Motion, Request};
use crate::scsi::{Cdb, MAX_TRANSFER, Sense, op};

struct Waiting {
    task: Task,
    /// The data that is on its way.
    burst: Option<Burst>,
    r2t_sn: u32,
    failure: Option<Sense>,
}

struct Burst {
    transfer_tag: u32,
    data_sn: u32,
    end: usize,
}

pub struct Backlog {
    connection: Arc<Connection>,
    host: Arc<Host>,
    waiting: VecDeque<Waiting>,
    transfer_tags: u32,
    /// Something waits for which no PDU will come: memory, or another session.
    pub is_held_up: bool,
}

impl Backlog {
    pub fn new(connection: Arc<Connection>, host: Arc<Host>) -> Self {
        Self { connection, host, waiting: VecDeque::new(), transfer_tags: 0, is_held_up: false }
    }

    pub fn take_command(&mut self, header: Header, input: &mut Input) -> Result {
        let (mut task, parameters) = (Task::new(&self.connection, &self.host, header), &self.connection.parameters);
        let (expected, length, tag) = (task.expected(flag::WRITE), header.data_length(), task.task_tag());
        let unasked = expected.min(parameters.first_burst);
        if length > unasked || length > 0 && !parameters.immediate_data {
            return Err(Violation::Protocol("a command has more immediate data than was agreed"));
        }
        let (is_taken, on_the_bus) = {
            let tasks = self.connection.tasks.lock();
            (tasks.get(&tag).is_some_and(|state| !state.is_answered.load(SeqCst)), tasks.len())
        };
        if is_taken || tag == NO_TAG || self.waiting.iter().any(|other| other.task.task_tag() == tag) {
            return Err(Violation::Protocol("a command has a tag that is not free"));
        }
        if self.waiting.len() + on_the_bus >= 4 * WINDOW as usize {
            return Err(Violation::Protocol("there are too many immediate commands"));
        }
        task.data.resize(length);
        input.data_into(&mut task.data)?;
        let more_follows = !header.has(flag::FINAL) && !parameters.initial_r2t && length < unasked;
        let burst = more_follows.then_some(Burst { transfer_tag: NO_TAG, data_sn: 0, end: unasked });
        let is_impossible = expected > MAX_TRANSFER || expected > 0 && header.has(flag::READ);
        self.waiting.push_back(Waiting {
            task,
            burst,
            r2t_sn: 0,
            failure: is_impossible.then_some(Sense::INVALID_FIELD_IN_UNIT),
        });
        Ok(())
    }

    /// Data for a command that has been refused or aborted is dropped.
    pub fn take_data(&mut self, header: &Header, input: &mut Input) -> Result {
        let is_its_command = |waiting: &&mut Waiting| waiting.task.header.task_tag == header.task_tag;
        let Some(Waiting { task, burst, failure, .. }) = self.waiting.iter_mut().find(is_its_command) else {
            return input.data(header).map(drop);
        };
        let (fields, start) = (header.request(), task.data.len());
        let end = start + header.data_length();
        let is_next = |burst: &&mut Burst| {
            (fields.tag.get(), fields.data_sn.get(), fields.offset.get() as usize)
                == (burst.transfer_tag, burst.data_sn, start)
                && end <= burst.end
        };
        let Some(open) = burst.as_mut().filter(is_next) else {
            (*burst, *failure) = (None, failure.or(Some(Sense::DATA_PHASE_ERROR)));
            return input.data(header).map(drop);
        };
        task.data.resize(end);
        input.data_into(&mut task.data[start..])?;
        open.data_sn = open.data_sn.wrapping_add(1);
        burst.take_if(|burst| end == burst.end || header.has(flag::FINAL));
        Ok(())
    }

    /// Asks for the data that there is memory for, and returns the next command if it is ready for the bus.
    pub fn advance(&mut self) -> Option<Task> {
        self.is_held_up = false;
        loop {
            self.solicit();
            let Waiting { task, burst: None, failure, .. } = self.waiting.front()? else { return None };
            if failure.is_none() && (task.lease.is_none() || task.data.len() < task.expected(flag::WRITE)) {
                return None;
            }
            let failure = failure.or_else(|| self.take_attention(task));
            if failure.is_none() && !self.note_motion(task) {
                self.is_held_up = true;
                return None;
            }
            let mut task = self.waiting.pop_front()?.task;
            if let Some(sense) = failure {
                task.data.clear();
                task.answer(Some(sense.into()));
                continue;
            }
            self.note_scan(&task.cdb());
            self.connection.tasks.lock().insert(task.task_tag(), task.state.clone());
            return Some(task);
        }
    }

    fn solicit(&mut self) {
        for Waiting { task, burst, r2t_sn, .. } in self.waiting.iter_mut().filter(|waiting| waiting.failure.is_none()) {
            task.lease = task
                .lease
                .take()
                .or_else(|| self.host.budget.lease(task.expected(flag::READ | flag::WRITE).min(MAX_TRANSFER)));
            if task.lease.is_none() {
                self.is_held_up = true;
                return;
            }
            let (offset, expected) = (task.data.len(), task.expected(flag::WRITE));
            if burst.is_none() && offset < expected {
                let length = (expected - offset).min(self.connection.parameters.max_burst);
                self.transfer_tags = (self.transfer_tags + 1) % NO_TAG;
                let [transfer_tag, data_sn, start, count] =
                    [self.transfer_tags, *r2t_sn, offset as u32, length as u32].map(Into::into);
                let fields = ReplyFields { transfer_tag, data_sn, offset: start, count, ..Default::default() };
                let mut r2t = Header::reply(opcode::R2T, flag::FINAL, task.task_tag(), fields);
                r2t.lun = task.header.lun;
                self.connection.outbox.send(r2t, &[]);
                *burst = Some(Burst { transfer_tag: self.transfer_tags, data_sn: 0, end: offset + length });
                *r2t_sn = r2t_sn.wrapping_add(1);
            }
        }
    }

    fn take_attention(&self, task: &Task) -> Option<Sense> {
        (!task.is_exempt()).then(|| self.connection.attentions.lock().remove(&task.state.lun))?
    }

    /// Keeps track of the tapes on which a repeated command would do harm. Returns whether the command may go ahead.
    fn note_motion(&self, task: &Task) -> bool {
        let Self { connection, host, .. } = self;
        let address = task.header.address(connection.target.unwrap_or_default());
        let Some(motion) = connection.session.motion(address, &task.cdb()) else { return true };
        if !host.frees_tape(connection, address.lun) {
            return false;
        }
        match motion {
            Motion::Relative => _ = connection.tapes.lock().insert(address.lun),
            // The initiator may yet repeat what it has no answer to.
            Motion::Absolute if connection.outbox.is_all_acknowledged(task.header.command().exp_stat_sn.get()) => {
                if connection.tasks.lock().values().all(|state| state.is_answered.load(SeqCst)) {
                    connection.tapes.lock().remove(&address.lun);
                }
            }
            Motion::Absolute => {}
        }
        true
    }

    /// An initiator that has only reconnected goes on with its work, and one that has rebooted looks for the units.
    fn note_scan(&self, cdb: &Cdb) {
        let only_probes = op::INQUIRY.matches(cdb) || op::TEST_UNIT_READY.matches(cdb);
        if !only_probes && self.host.may_scan.swap(false, SeqCst) && op::REPORT_LUNS.matches(cdb) {
            self.connection.session.report(LifecycleEvent::Restarted);
        }
    }

    /// Drops the commands that are `meant`, by tag and LUN. Returns whether there were any.
    pub fn recall(&mut self, meant: impl Fn(u32, u16) -> bool) -> bool {
        let is_meant = |waiting: &Waiting| meant(waiting.task.task_tag(), waiting.task.state.lun);
        let recalled: VecDeque<Waiting>;
        (recalled, self.waiting) = std::mem::take(&mut self.waiting).into_iter().partition(is_meant);
        recalled.into_iter().map(|waiting| waiting.task.discard()).count() > 0
    }

    pub fn has(&self, meant: impl Fn(u32, u16) -> bool) -> bool {
        self.waiting.iter().any(|waiting| meant(waiting.task.task_tag(), waiting.task.state.lun))
    }
}
