//! What a drive counts, for its log pages and the cartridge's memory.

use std::collections::BTreeMap;

use crate::device::log_pages::ErrorCounters;
use crate::media::Cartridge;
use crate::scsi::PageCode;

#[derive(Clone, Copy, Default)]
pub struct Counts {
    /// To and from hosts.
    pub written: ErrorCounters,
    pub read: ErrorCounters,
    /// After compression and encryption.
    pub written_to_tape: u64,
    pub read_from_tape: u64,
    pub blocks_written: u64,
    pub blocks_read: u64,
}

impl Counts {
    fn since(self, earlier: Self) -> Self {
        Self {
            written: self.written.since(earlier.written),
            read: self.read.since(earlier.read),
            written_to_tape: self.written_to_tape - earlier.written_to_tape,
            read_from_tape: self.read_from_tape - earlier.read_from_tape,
            blocks_written: self.blocks_written - earlier.blocks_written,
            blocks_read: self.blocks_read - earlier.blocks_read,
        }
    }

    /// Host bytes for each 100 bytes on tape, in writing and in reading.
    pub fn ratios(self) -> (u64, u64) {
        let ratio = |host: ErrorCounters, tape: u64| host.bytes.saturating_mul(100).checked_div(tape).unwrap_or(0);
        (ratio(self.written, self.written_to_tape), ratio(self.read, self.read_from_tape))
    }
}

#[derive(Default)]
pub struct Counters {
    /// Since the cartridge was loaded.
    pub load: Counts,
    /// The part of that which has been cleared, for each log page.
    cleared: BTreeMap<PageCode, Counts>,
    /// The part of that which the cartridge's label already counts.
    folded: Counts,
}

impl Counters {
    pub fn clear(&mut self, page: PageCode) {
        self.cleared.insert(page, self.load);
    }

    pub fn on_page(&self, page: PageCode) -> Counts {
        self.load.since(self.cleared.get(&page).copied().unwrap_or_default())
    }

    /// What has been done to a cartridge in its whole life: the bytes on tape, and the errors.
    pub fn lifetime(&self, Cartridge { label, .. }: &Cartridge) -> (ErrorCounters, ErrorCounters) {
        let (new, history) = (self.load.since(self.folded), &label.history);
        let sum = |bytes: u64, more: u64, errors: u64, host: ErrorCounters| ErrorCounters {
            bytes: bytes.saturating_add(more),
            errors: errors.saturating_add(host.errors),
        };
        (
            sum(label.bytes_written, new.written_to_tape, history.write_errors, new.written),
            sum(label.bytes_read, new.read_from_tape, history.read_errors, new.read),
        )
    }

    pub fn fold_into(&mut self, cartridge: &mut Cartridge) {
        let (written, read) = self.lifetime(cartridge);
        let updated = cartridge.label.update(|label| {
            (label.bytes_written, label.history.write_errors) = (written.bytes, written.errors);
            (label.bytes_read, label.history.read_errors) = (read.bytes, read.errors);
        });
        // Statistics are not worth failing a command for.
        if updated.is_ok() {
            self.folded = self.load;
        }
    }
}
