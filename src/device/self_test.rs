//! SEND DIAGNOSTIC for every device type. The host's files stand in for the hardware.

use crate::scsi::spc::SendDiagnostic;
use crate::scsi::{Failure, Result, Sense};

/// An error says what is wrong, for the log.
pub type TestResult = std::result::Result<(), Box<dyn std::error::Error>>;

/// It takes nothing offline, so the bits that permit that make no difference.
pub fn expect_default_test(cdb: SendDiagnostic) -> Result {
    cdb.selftest.then_some(()).ok_or(Failure::in_cdb(SendDiagnostic::selftest))
}

pub fn report_self_test(result: TestResult) -> Result {
    result.map_err(|error| {
        log::warn!("a self-test failed: {error}");
        Sense::SELF_TEST_FAILED.into()
    })
}
