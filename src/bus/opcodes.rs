//! A unit's commands: the bus's own table and its device's, cut down to what the model has.

use super::admission::Call;
use super::{primary, reserving};
use crate::device::models::Profile;
use crate::device::{Row, row};
use crate::scsi::access::{EXEMPT, PERSISTENT, READ, RELEASE, RESERVE};
use crate::scsi::{Access, Cdb, Failure, Fields, Opcode, Put, Result, Sense, with_length};

pub(super) type Handler = fn(&mut Call) -> Result;

#[derive(Clone, Copy)]
pub(super) enum Server {
    Bus(Handler),
    Device,
}

const X: u8 = 0xFF;
const REGISTER_AND_MOVE: u8 = 7;

const fn reserve_in(name: &'static str, action: u8) -> Row<Handler> {
    row::<Handler>(name, &[0x5E, 0x1F, 0, 0, 0, 0, 0, X, X, 0], PERSISTENT, reserving::persistent_in).action(action)
}

const fn reserve_out(name: &'static str, action: u8) -> Row<Handler> {
    row::<Handler>(name, &[0x5F, 0x1F, X, 0, 0, X, X, X, X, 0], PERSISTENT, reserving::persistent_out).action(action)
}

#[rustfmt::skip]
const TABLE: &[Row<Handler>] = &[
    row("INQUIRY", &[0x12, 0x01, X, X, X, 0], EXEMPT, |call| call.unit.identity.inquire(&mut call.command)),
    row("REQUEST SENSE", &[0x03, 0, 0, 0, X, 0], EXEMPT, primary::request_sense),
    row("REPORT LUNS", &[0xA0, 0, X, 0, 0, 0, X, X, X, X, 0, 0], EXEMPT, |call| primary::report_luns(&mut call.command, &call.unit.luns, call.is_from_firmware)),
    row::<Handler>("REPORT SUPPORTED OPERATION CODES", &[0xA3, 0x1F, 0x87, X, X, X, X, X, X, X, 0, 0], READ, report_opcodes).action(0x0C),
    row("RESERVE(6)", &[0x16, 0x1F, X, X, X, 0], RESERVE, reserving::reserve),
    row("RELEASE(6)", &[0x17, 0x1F, X, 0, 0, 0], RELEASE, reserving::release),
    row("RESERVE(10)", &[0x56, 0x13, X, X, 0, 0, 0, X, X, 0], RESERVE, reserving::reserve),
    row("RELEASE(10)", &[0x57, 0x13, X, X, 0, 0, 0, X, X, 0], RELEASE, reserving::release),
    reserve_in("PERSISTENT RESERVE IN, READ KEYS", 0),
    reserve_in("PERSISTENT RESERVE IN, READ RESERVATION", 1),
    reserve_in("PERSISTENT RESERVE IN, REPORT CAPABILITIES", 2),
    reserve_in("PERSISTENT RESERVE IN, READ FULL STATUS", 3),
    reserve_out("PERSISTENT RESERVE OUT, REGISTER", 0),
    reserve_out("PERSISTENT RESERVE OUT, RESERVE", 1),
    reserve_out("PERSISTENT RESERVE OUT, RELEASE", 2),
    reserve_out("PERSISTENT RESERVE OUT, CLEAR", 3),
    reserve_out("PERSISTENT RESERVE OUT, PREEMPT", 4),
    reserve_out("PERSISTENT RESERVE OUT, PREEMPT AND ABORT", 5),
    reserve_out("PERSISTENT RESERVE OUT, REGISTER AND IGNORE EXISTING KEY", 6),
    reserve_out("PERSISTENT RESERVE OUT, REGISTER AND MOVE", REGISTER_AND_MOVE),
];

/// Sorted by opcode and service action.
pub(super) struct CommandSet(Vec<(Opcode, Server)>);

impl CommandSet {
    pub fn new(profile: &Profile, of_device: Vec<Opcode>) -> Self {
        let can_move = profile.reservations.persistent.register_and_move;
        let own = TABLE.iter().filter(|row| can_move || row.opcode.action != Some(REGISTER_AND_MOVE));
        let mut rows: Vec<_> = (own.map(|row| (row.opcode, Server::Bus(row.handler))))
            .chain(of_device.into_iter().map(|opcode| (opcode, Server::Device)))
            .filter(|(opcode, _)| profile.has(opcode.code()))
            .collect();
        rows.sort_by_key(|(opcode, _)| (opcode.code(), opcode.action));
        Self(rows)
    }

    pub fn all(&self) -> impl Iterator<Item = &Opcode> {
        self.0.iter().map(|(opcode, _)| opcode)
    }

    fn with_code(&self, code: u8) -> impl Iterator<Item = &Opcode> {
        self.all().filter(move |opcode| opcode.code() == code)
    }

    pub fn find(&self, cdb: &Cdb) -> Option<(Opcode, Server)> {
        self.0.iter().find(|(opcode, _)| opcode.matches(cdb)).copied()
    }

    /// An opcode without a class conflicts with every reservation.
    pub fn access(&self, cdb: &Cdb) -> Access {
        let exact = self.all().find(|opcode| opcode.matches(cdb));
        exact.or_else(|| self.with_code(cdb.opcode()).next()).map_or(Access::Write, |opcode| (opcode.access)(cdb))
    }

    /// The answer to a command that is not in the set.
    pub fn refusal(&self, cdb: &Cdb) -> Failure {
        match self.with_code(cdb.opcode()).next() {
            Some(_) => Failure::in_cdb_bit(1, 4),
            None => Sense::INVALID_OPCODE.at_cdb(0, None).into(),
        }
    }
}

/// REPORT SUPPORTED OPERATION CODES (SPC-4 6.35).
fn report_opcodes(call: &mut Call) -> Result {
    let (commands, cdb) = (&call.unit.commands, call.command.cdb);
    let timeouts = if cdb.bit(2, 7) { &TIMEOUTS[..] } else { &[] };
    let has_actions = commands.with_code(cdb[3]).next().map(|opcode| opcode.action.is_some());
    let data = match (cdb[2] & 0x07, has_actions) {
        (0, _) => {
            let descriptors = commands.all().flat_map(|opcode| brief(opcode, timeouts));
            with_length([0; 4].into_iter().chain(descriptors).collect(), 0..4)
        }
        (1, Some(true)) | (2, Some(false)) | (4.., _) => return Err(Failure::in_cdb_bit(2, 2)),
        _ => {
            let has_action = |opcode: &&Opcode| opcode.action.is_none_or(|action| cdb.word(4) == u16::from(action));
            detail(commands.with_code(cdb[3]).find(has_action), timeouts)
        }
    };
    call.command.reply(&data, cdb.count(6..10))
}

/// No nominal time, and an hour as the limit, since any command may wait for a large flush.
const TIMEOUTS: [u8; 12] = [0, 10, 0, 0, 0, 0, 0, 0, 0, 0, 0x0E, 0x10];

fn brief(opcode: &Opcode, timeouts: &[u8]) -> Vec<u8> {
    let mut descriptor = [opcode.code(), 0, 0, opcode.action.unwrap_or(0), 0, 0, 0, opcode.usage.len() as u8];
    descriptor.put_bit(5, 1, !timeouts.is_empty());
    descriptor.put_bit(5, 0, opcode.action.is_some());
    [&descriptor, timeouts].concat()
}

fn detail(opcode: Option<&Opcode>, timeouts: &[u8]) -> Vec<u8> {
    const NOT_SUPPORTED: u8 = 1;
    const SUPPORTED: u8 = 3;
    let Some(opcode) = opcode else {
        return vec![0, NOT_SUPPORTED, 0, 0];
    };
    let mut data = [&[0, SUPPORTED, 0, opcode.usage.len() as u8], opcode.usage, timeouts].concat();
    data.put_bit(1, 7, !timeouts.is_empty());
    data[5] = opcode.action.unwrap_or(data[5]);
    data
}
