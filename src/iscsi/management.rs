//! Task management (RFC 7143, 11.5, and the functions that RFC 7144 adds).

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::Duration;

use super::backlog::Backlog;
use super::connection::{Connection, TaskState};
use super::pdu::{Header, opcode};
use crate::bus::Function;

const ABORT_TASK: u8 = 1;
const ABORT_TASK_SET: u8 = 2;
const CLEAR_TASK_SET: u8 = 4;
const LOGICAL_UNIT_RESET: u8 = 5;
const TARGET_WARM_RESET: u8 = 6;
const TARGET_COLD_RESET: u8 = 7;
const TASK_REASSIGN: u8 = 8;
const QUERY_TASK: u8 = 9;
const QUERY_TASK_SET: u8 = 10;
const NEXUS_RESET: u8 = 11;

const COMPLETE: u8 = 0;
const NO_SUCH_TASK: u8 = 1;
const NO_SUCH_LUN: u8 = 2;
const NO_REASSIGNMENT: u8 = 4;
const NOT_SUPPORTED: u8 = 5;
const SUCCEEDED: u8 = 7;

/// A request whose part in the session is done, and whose part on the bus is to come.
pub struct Management {
    header: Header,
    /// The commands of this session that it has to see ended.
    recalled: Vec<Arc<TaskState>>,
    /// It concerns one that had not reached the bus.
    was_waiting: bool,
}

impl Management {
    pub fn begin(header: Header, connection: &Connection, backlog: &mut Backlog) -> Self {
        let (function, fields, own_lun) = (header.flags & 0x7F, header.request(), header.address(0).lun);
        let meant = |tag: u32, lun: u16| match function {
            ABORT_TASK | QUERY_TASK => tag == fields.tag.get() && lun == own_lun,
            ABORT_TASK_SET | CLEAR_TASK_SET | LOGICAL_UNIT_RESET | QUERY_TASK_SET => lun == own_lun,
            TARGET_WARM_RESET | TARGET_COLD_RESET | NEXUS_RESET => true,
            _ => false,
        };
        if matches!(function, QUERY_TASK | QUERY_TASK_SET) {
            return Self { header, recalled: Vec::new(), was_waiting: backlog.has(meant) };
        }
        let recalled: Vec<_> = connection
            .tasks
            .lock()
            .iter()
            .filter(|(tag, state)| meant(**tag, state.lun))
            .map(|(_, state)| state.clone())
            .collect();
        recalled.iter().for_each(|state| state.is_recalled.store(true, SeqCst));
        // A command that this request has overtaken counts as received, and is dropped if it still comes.
        let has_overtaken = function == ABORT_TASK
            && fields.ref_cmd_sn.get().wrapping_add(1) == fields.cmd_sn.get()
            && connection.outbox.admit(fields.ref_cmd_sn.get()).unwrap_or(false);
        if has_overtaken {
            connection.outbox.release_place();
        }
        Self { header, recalled, was_waiting: backlog.recall(meant) || has_overtaken }
    }

    /// Waits for the bus and answers. Returns whether every connection to the target is now to be closed.
    pub fn finish(self, connection: &Connection) -> bool {
        let response = self.carry_out(connection);
        if !self.header.is_immediate() {
            connection.outbox.release_place();
        }
        connection.outbox.send(self.header.answer(opcode::TASK_MANAGEMENT_RESPONSE, response), &[]);
        self.header.flags & 0x7F == TARGET_COLD_RESET
    }

    fn carry_out(&self, connection: &Connection) -> u8 {
        let (code, tag) = (self.header.flags & 0x7F, Some(connection.bus_tag(self.header.request().tag.get())));
        let function = match code {
            ABORT_TASK => Function::Abort(tag),
            ABORT_TASK_SET => Function::Abort(None),
            CLEAR_TASK_SET => Function::ClearTaskSet,
            LOGICAL_UNIT_RESET => Function::ResetUnit,
            TARGET_WARM_RESET | TARGET_COLD_RESET => Function::ResetTarget { is_cold: code == TARGET_COLD_RESET },
            QUERY_TASK => Function::Query(tag),
            QUERY_TASK_SET => Function::Query(None),
            NEXUS_RESET => Function::ResetNexus,
            TASK_REASSIGN => return NO_REASSIGNMENT,
            // CLEAR ACA among them: no unit has auto contingent allegiance.
            _ => return NOT_SUPPORTED,
        };
        let Ok(found) = connection.session.manage(self.header.address(connection.target.unwrap_or_default()), function)
        else {
            return NO_SUCH_LUN;
        };
        // A reservation command is in no task set and runs to its end. No status may follow this response.
        while connection
            .tasks
            .lock()
            .values()
            .any(|state| self.recalled.iter().any(|recalled| Arc::ptr_eq(state, recalled)))
        {
            thread::sleep(Duration::from_millis(1));
        }
        match code {
            QUERY_TASK | QUERY_TASK_SET if found || self.was_waiting => SUCCEEDED,
            ABORT_TASK if !self.was_waiting && self.recalled.iter().all(|state| state.is_answered.load(SeqCst)) => {
                NO_SUCH_TASK
            }
            _ => COMPLETE,
        }
    }
}
