//! REQUEST SENSE, REPORT LUNS, and what a LUN without a device answers.

use std::sync::atomic::AtomicBool;

use super::admission::Call;
use super::{Lun, Request};
use crate::device::inquire_absent_unit;
use crate::scsi::{Command, Failure, Fields, InitiatorId, Result, Sense, with_length};

/// Sense goes out with the status it belongs to, so only attentions are ever pending.
pub fn request_sense(call: &mut Call) -> Result {
    let take = |wanted: fn(&Sense) -> bool| call.unit.attentions.take(call.vm.id, wanted);
    let pending = take(Sense::is_reset).or_else(|| take(|_| true));
    send_sense(&mut call.command, pending.unwrap_or(Sense::NONE))
}

fn send_sense(command: &mut Command, sense: Sense) -> Result {
    command.reply(&sense.to_bytes(), command.cdb.count(4..5))
}

pub fn report_luns(command: &mut Command, luns: &[Lun], to_firmware: bool) -> Result {
    const ONLY_WELL_KNOWN: u8 = 1;
    let luns = match command.cdb[2] {
        0 | 2 => luns,
        ONLY_WELL_KNOWN => &[],
        _ => return Err(Failure::in_cdb(2)),
    };
    let entries: Vec<u8> = luns
        .iter()
        .filter(|lun| !(to_firmware && lun.hidden_from_firmware))
        .flat_map(|lun| (u64::from(lun.number) << 48).to_be_bytes())
        .collect();
    let mut data = with_length([vec![0; 4], entries].concat(), 0..4);
    data.splice(4..4, [0; 4]);
    command.reply(&data, command.cdb.count(6..10))
}

pub fn answer_for_absent_unit(from: InitiatorId, request: &mut dyn Request, luns: &[Lun]) -> Result {
    const REQUEST_SENSE: u8 = 0x03;
    const INQUIRY: u8 = 0x12;
    const REPORT_LUNS: u8 = 0xA0;
    let (cdb, to_firmware, aborted) = (request.cdb(), request.is_from_firmware(), &AtomicBool::new(false));
    let command = &mut Command { cdb, from, data: request.data(), aborted };
    match cdb.opcode() {
        REQUEST_SENSE => send_sense(command, Sense::NO_SUCH_UNIT),
        INQUIRY => inquire_absent_unit(command),
        REPORT_LUNS => report_luns(command, luns, to_firmware),
        _ => Err(Sense::NO_SUCH_UNIT.into()),
    }
}
