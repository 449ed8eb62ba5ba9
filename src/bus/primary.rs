//! The primary commands that need no device: REQUEST SENSE, REPORT LUNS and the reports of what is
//! supported; and what a LUN without a device answers.

use std::sync::atomic::AtomicBool;

use super::command_set::CommandSet;
use super::task::Request;
use crate::device::{Attentions, inquire_absent_unit};
use crate::scsi::spc::{
    CommandDescriptor, CommandTimeouts, ListHeader, LunListHeader, OneCommand, ReportLuns, ReportOpcodes, RequestSense,
    ServiceAction12, SingleLevelLun, TaskManagementSupport,
};
use crate::scsi::{Command, CommandInfo, Failure, Layout, Nexus, Operation, Result, Sense, op};

/// One LUN of a target.
#[derive(Clone, Copy)]
pub struct Lun {
    pub number: u16,
    /// SeaBIOS would boot from a disk here sooner than from the guest's own virtio or NVMe disk.
    pub hidden_from_firmware: bool,
}

/// Sense goes out with the status it belongs to, so only attentions are ever pending.
pub fn request_sense(command: &mut Command, attentions: &Attentions) -> Result {
    let take = |wanted: fn(&Sense) -> bool| attentions.take(command.nexus, wanted);
    let pending = take(Sense::is_reset).or_else(|| take(|_| true));
    send_sense(command, pending.unwrap_or(Sense::NONE))
}

fn send_sense(command: &mut Command, sense: Sense) -> Result {
    command.reply(&sense.to_bytes(), command.cdb.fields::<RequestSense>().allocation_length)
}

pub fn report_luns(command: &mut Command, luns: &[Lun], to_firmware: bool) -> Result {
    const ORDINARY: u8 = 0;
    const WELL_KNOWN: u8 = 1;
    const ALL: u8 = 2;
    let cdb: ReportLuns = command.cdb.fields();
    let luns = match cdb.select_report {
        ORDINARY | ALL => luns,
        WELL_KNOWN => &[],
        _ => return Err(Failure::in_cdb(ReportLuns::select_report)),
    };
    let shown = luns.iter().filter(|lun| !(to_firmware && lun.hidden_from_firmware));
    let list: Vec<u8> = shown.flat_map(|lun| SingleLevelLun { lun: lun.number }.to_bytes()).collect();
    command.reply(&LunListHeader { list_length: list.len() }.followed_by(list), cdb.allocation_length)
}

pub fn report_opcodes(command: &mut Command, commands: &CommandSet) -> Result {
    const ALL: u8 = 0;
    const BY_OPCODE: u8 = 1;
    const BY_SERVICE_ACTION: u8 = 2;
    const BY_EITHER: u8 = 3;
    let cdb: ReportOpcodes = command.cdb.fields();
    let requested = || commands.with_code(cdb.requested_opcode).map(|(info, _)| info);
    let data = match (cdb.reporting_options, requested().next().map(|info| info.operation.action.is_some())) {
        (ALL, _) => ListHeader {}.followed_by(commands.all().flat_map(|info| command_descriptor(info, cdb.rctd))),
        (BY_OPCODE, None | Some(false)) | (BY_SERVICE_ACTION, None | Some(true)) | (BY_EITHER, _) => {
            let is_meant =
                |info: &&CommandInfo| info.operation.action.is_none_or(|own| cdb.requested_action == u16::from(own));
            one_command(requested().find(is_meant), cdb.rctd)
        }
        _ => return Err(Failure::in_cdb(ReportOpcodes::reporting_options)),
    };
    command.reply(&data, cdb.allocation_length)
}

pub fn report_task_management(command: &mut Command) -> Result {
    let support = TaskManagementSupport {
        abort_task: true,
        abort_task_set: true,
        clear_task_set: true,
        logical_unit_reset: true,
        query_task: true,
        query_task_set: true,
        nexus_reset: true,
    };
    match command.cdb.fields::<ServiceAction12>().length {
        ..TaskManagementSupport::LENGTH => Err(Failure::in_cdb(ServiceAction12::length)),
        length => command.reply(&support.to_bytes(), length),
    }
}

/// No nominal time, and an hour as the limit, since any command may wait for a large flush.
fn timeouts(wanted: bool) -> Vec<u8> {
    if wanted { CommandTimeouts { recommended: 3600 }.to_bytes() } else { Vec::new() }
}

fn command_descriptor(info: &CommandInfo, ctdp: bool) -> Vec<u8> {
    let Operation { code, action, .. } = info.operation;
    let (service_action, servactv) = (action.unwrap_or(0).into(), action.is_some());
    CommandDescriptor { opcode: code, service_action, ctdp, servactv, cdb_length: info.length() }
        .followed_by(timeouts(ctdp))
}

fn one_command(info: Option<&CommandInfo>, ctdp: bool) -> Vec<u8> {
    const NOT_SUPPORTED: u8 = 1;
    const SUPPORTED: u8 = 3;
    match info {
        Some(info) => OneCommand { ctdp, support: SUPPORTED, cdb_size: info.length() }
            .followed_by([info.usage_data(), timeouts(ctdp)].concat()),
        None => OneCommand { support: NOT_SUPPORTED, ..Default::default() }.to_bytes(),
    }
}

pub fn answer_for_absent_unit(nexus: Nexus, request: &mut dyn Request, luns: &[Lun]) -> Result {
    let (cdb, to_firmware, aborted) = (request.cdb(), request.is_from_firmware(), &AtomicBool::new(false));
    let command = &mut Command { cdb, nexus, is_reserved: false, data: request.data(), aborted };
    match cdb {
        _ if op::REQUEST_SENSE.matches(&cdb) => send_sense(command, Sense::NO_SUCH_UNIT),
        _ if op::INQUIRY.matches(&cdb) => inquire_absent_unit(command),
        _ if op::REPORT_LUNS.matches(&cdb) => report_luns(command, luns, to_firmware),
        _ => Err(Sense::NO_SUCH_UNIT.into()),
    }
}
