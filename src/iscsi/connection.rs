//! One logged-in connection, which is a whole session, as its threads and its host's other sessions see it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::negotiation::Parameters;
use super::outbox::Outbox;
use super::pdu::{Header, NO_TAG, ReplyFields, flag, opcode};
use crate::bus::Session;
use crate::media::Buffer;
use crate::scsi::{Sense, TargetPort};

/// How long a session has to show that it is alive, when another wants its tape.
const CHALLENGE_TIME: Duration = Duration::from_secs(3);
/// A larger buffer is not kept for the next command.
const MAX_SPARE: usize = 2 << 20;

pub struct Connection {
    pub outbox: Arc<Outbox>,
    pub session: Arc<Session>,
    pub parameters: Parameters,
    pub port: TargetPort,
    /// `None` for a discovery.
    pub target: Option<u8>,
    pub isid: [u8; 6],
    number: u32,
    /// The commands that the bus has, by their tags.
    pub tasks: Mutex<BTreeMap<u32, Arc<TaskState>>>,
    /// Resets that its nexus has been told of, and this session not yet, by LUN.
    pub attentions: Mutex<BTreeMap<u16, Sense>>,
    /// The LUNs where it has got past the attentions that it found.
    pub acquainted: Mutex<BTreeSet<u16>>,
    /// The LUNs where it is in the middle of a tape.
    pub tapes: Mutex<BTreeSet<u16>>,
    pings: Mutex<Pings>,
    spare: Mutex<Buffer>,
}

#[derive(Default)]
pub struct TaskState {
    pub lun: u16,
    /// Its own session has aborted it, and so expects no status.
    pub is_recalled: AtomicBool,
    pub is_answered: AtomicBool,
}

#[derive(Default)]
struct Pings {
    sent: u32,
    answered: u32,
    /// The ping that it must answer to stay, and when that was sent.
    challenge: Option<(u32, Instant)>,
}

impl Connection {
    pub fn new(
        outbox: Arc<Outbox>,
        session: Arc<Session>,
        parameters: Parameters,
        port: TargetPort,
        target: Option<u8>,
        isid: [u8; 6],
    ) -> Self {
        static CONNECTIONS: AtomicU32 = AtomicU32::new(0);
        let (number, (tasks, attentions, acquainted, tapes, pings, spare)) =
            (CONNECTIONS.fetch_add(1, SeqCst), Default::default());
        Self {
            outbox,
            session,
            parameters,
            port,
            target,
            isid,
            number,
            tasks,
            attentions,
            acquainted,
            tapes,
            pings,
            spare,
        }
    }

    /// Never 0.
    pub fn tsih(&self) -> u16 {
        (self.number % u32::from(u16::MAX)) as u16 + 1
    }

    /// Sessions of one nexus may use the same tags.
    pub fn bus_tag(&self, task_tag: u32) -> u64 {
        u64::from(self.number) << 32 | u64::from(task_tag)
    }

    pub fn shares_nexus_with(&self, other: &Self) -> bool {
        (self.port, self.target) == (other.port, other.target) && self.number != other.number
    }

    /// Returns the ping's number.
    pub fn ping(&self) -> u32 {
        let number = {
            let mut pings = self.pings.lock();
            pings.sent = pings.sent % (NO_TAG - 1) + 1;
            pings.sent
        };
        let fields = ReplyFields { transfer_tag: number.into(), ..Default::default() };
        self.outbox.send(Header::reply(opcode::NOP_IN, flag::FINAL, NO_TAG, fields), &[]);
        number
    }

    pub fn note_pong(&self, number: u32) {
        self.pings.lock().answered = number;
    }

    /// Another session of its host wants to move the tape at `lun`, perhaps to repeat a command whose answer
    /// was lost here. Returns whether this one has given the tape up. If it shows no life, it is ended.
    pub fn yields(&self, lun: u16) -> bool {
        if !self.tapes.lock().contains(&lun) {
            return true;
        }
        let challenge = self.pings.lock().challenge;
        let (number, since) = challenge.unwrap_or_else(|| (self.ping(), Instant::now()));
        let mut pings = self.pings.lock();
        // TCP keeps the order, so it has then read every earlier status too.
        let is_alive = pings.answered >= number;
        pings.challenge = (!is_alive).then_some((number, since));
        if is_alive {
            self.tapes.lock().remove(&lun);
        } else if since.elapsed() > CHALLENGE_TIME {
            self.outbox.hang_up("it is silent, and another session wants its tape");
        }
        is_alive
    }

    /// An empty one.
    pub fn take_buffer(&self) -> Buffer {
        std::mem::take(&mut self.spare.lock())
    }

    pub fn return_buffer(&self, mut buffer: Buffer) {
        if (1..=MAX_SPARE).contains(&buffer.capacity()) {
            buffer.clear();
            *self.spare.lock() = buffer;
        }
    }
}
