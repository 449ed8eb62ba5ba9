//! The self-test, and READ BUFFER.

use super::drive::Drive;
use crate::device::self_test::{TestResult, expect_default_test, report_self_test};
use crate::media::{Cartridge, Summary};
use crate::scsi::spc::{BufferDescriptor, ReadBuffer, SendDiagnostic};
use crate::scsi::{Command, Failure, Layout, Result};

impl Drive {
    pub(super) fn send_diagnostic(&mut self, command: &mut Command, cdb: SendDiagnostic) -> Result {
        expect_default_test(cdb)?;
        self.synchronize(command.nexus)?;
        report_self_test(self.check_files()).inspect_err(|_| self.non_medium_errors += 1)
    }

    /// Looks the files up afresh, since open ones go on working after they are deleted or replaced.
    fn check_files(&self) -> TestResult {
        let store = &self.context.store;
        let Some(barcode) = &self.barcode else {
            return Ok(store.barcodes().map(drop)?);
        };
        let Summary { label, commits } = store.summary(barcode)?;
        let ends = commits.iter().map(|commit| commit.end);
        let agrees = |open: &Cartridge| *open.label == label && open.partitions.iter().map(|p| p.end()).eq(ends);
        match self.volume.as_ref().is_none_or(|volume| agrees(&volume.cartridge)) {
            true => Ok(()),
            false => Err(format!("the files of cartridge {barcode} have changed since it was loaded").into()),
        }
    }

    /// The drive keeps no dumps, so every buffer is described as absent and none can be read.
    pub(super) fn read_buffer(&mut self, command: &mut Command, cdb: ReadBuffer) -> Result {
        const DATA: u8 = 2;
        const DESCRIPTOR: u8 = 3;
        match cdb.mode {
            DESCRIPTOR => command.reply(&BufferDescriptor::default().to_bytes(), cdb.allocation_length),
            DATA => Err(Failure::in_cdb(ReadBuffer::buffer_id)),
            _ => Err(Failure::in_cdb(ReadBuffer::mode)),
        }
    }
}
