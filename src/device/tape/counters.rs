//! What a drive counts, for its log pages and the cartridge's memory.

use crate::device::log_pages::ErrorCounters;
use crate::media::Cartridge;

#[derive(Clone, Copy, Default)]
pub struct Counts {
    /// To and from hosts.
    pub written: ErrorCounters,
    pub read: ErrorCounters,
    /// After compression and encryption.
    pub written_to_tape: u64,
    pub read_from_tape: u64,
}

impl Counts {
    fn since(self, earlier: Self) -> Self {
        Self {
            written: self.written.since(earlier.written),
            read: self.read.since(earlier.read),
            written_to_tape: self.written_to_tape - earlier.written_to_tape,
            read_from_tape: self.read_from_tape - earlier.read_from_tape,
        }
    }

    /// Host bytes for each 100 bytes on tape, in writing and in reading.
    pub fn ratios(self) -> (u64, u64) {
        let ratio = |host: ErrorCounters, volume: u64| host.bytes.saturating_mul(100).checked_div(volume).unwrap_or(0);
        (ratio(self.written, self.written_to_tape), ratio(self.read, self.read_from_tape))
    }
}

#[derive(Default)]
pub struct Counters {
    /// Since the cartridge was loaded.
    pub load: Counts,
    /// The part of that which LOG SELECT has cleared.
    cleared: Counts,
    /// The part of that which the cartridge's label already counts.
    folded: Counts,
}

impl Counters {
    pub fn clear(&mut self) {
        self.cleared = self.load;
    }

    pub fn since_clearing(&self) -> Counts {
        self.load.since(self.cleared)
    }

    /// The bytes written to and read from a cartridge in its whole life.
    pub fn lifetime(&self, Cartridge { label, .. }: &Cartridge) -> (u64, u64) {
        let Counts { written, read, .. } = self.load.since(self.folded);
        (label.bytes_written.saturating_add(written.bytes), label.bytes_read.saturating_add(read.bytes))
    }

    pub fn fold_into(&mut self, cartridge: &mut Cartridge) {
        let totals = self.lifetime(cartridge);
        // Statistics are not worth failing a command for.
        if cartridge.label.update(|label| (label.bytes_written, label.bytes_read) = totals).is_ok() {
            self.folded = self.load;
        }
    }
}
