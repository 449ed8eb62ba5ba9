//! The tape drive's log pages (SSC-4 8.2).

use super::Drive;
use super::counters::Counters;
use super::mounted::Tape;
use crate::device::Alerts;
use crate::device::log_pages::{Page, Parameter};
use crate::scsi::{Command, Fields, Put, Result};

const MB: u64 = 1_000_000;
pub(super) const MIB: u64 = 1 << 20;

impl Drive {
    pub(super) fn log_select(&mut self, command: &mut Command) -> Result {
        let (reset, to_defaults) = (command.cdb.bit(1, 1), command.cdb[2] >> 6 == 3);
        if reset || to_defaults {
            self.counters.clear();
        }
        Ok(())
    }
}

pub const WRITE_ERRORS: Page<Drive> =
    Page { code: 0x02, read: |drive, _| drive.counters.since_clearing().written.page() };

pub const READ_ERRORS: Page<Drive> = Page { code: 0x03, read: |drive, _| drive.counters.since_clearing().read.page() };

pub const SEQUENTIAL_ACCESS: Page<Drive> = Page {
    code: 0x0C,
    read: |Drive { counters, tape, alerts, .. }, _| {
        let tally = counters.since_clearing();
        let bytes = [tally.written.bytes, tally.written_to_tape, tally.read_from_tape, tally.read.bytes];
        let lengths = tape.iter().flat_map(|tape| {
            let warning = tape.early_warning(tape.partition);
            [tape.end().offset, warning, tape.capacity(tape.partition) - warning, tape.at.offset]
        });
        let bytes = (0..).zip(bytes).map(|(code, count)| Parameter::counter(code, 8, count));
        let lengths = (4..).zip(lengths).map(|(code, length)| Parameter::counter(code, 4, length / MB));
        let needs_cleaning = alerts.is_raised(Alerts::CLEAN_NOW) || alerts.is_raised(Alerts::CLEAN_PERIODIC);
        bytes.chain(lengths).chain([Parameter::counter(0x0100, 8, needs_cleaning.into())]).collect()
    },
};

/// The very high frequency data of ADC-3 6.1.2.2.
pub const DEVICE_STATUS: Page<Drive> = Page {
    code: 0x11,
    read: |drive, _| {
        const SEATED_THREADED_AND_READY: u8 = 0x07;
        let mut data = vec![0; 4];
        data.put_bit(0, 7, drive.prevention.is_active());
        // Only a host's UNLOAD leaves a data cartridge in the mouth.
        data.put_bit(0, 6, drive.barcode.is_some() && !drive.is_loaded() && drive.cleaning.is_none());
        data.put_bit(0, 5, drive.is_loaded());
        data.put_bit(0, 4, drive.settings.compression);
        data.put_bit(0, 3, drive.tape.as_ref().is_some_and(|tape| tape.cartridge.is_protected()));
        data.put_bit(0, 2, drive.alerts.is_raised(Alerts::CLEAN_PERIODIC));
        data.put_bit(0, 1, drive.alerts.is_raised(Alerts::CLEAN_NOW));
        data.put_bit(0, 0, true);
        data[1] = if drive.is_loaded() { SEATED_THREADED_AND_READY } else { 0 };
        data.put_bit(1, 5, !drive.is_loaded());
        data.put_bit(1, 4, drive.barcode.is_some());
        vec![Parameter::binary(0, data)]
    },
};

pub const ALERT_RESPONSE: Page<Drive> =
    Page { code: 0x12, read: |drive, _| vec![Parameter::binary(0, drive.alerts.flags().to_be_bytes().to_vec())] };

pub const VOLUME_STATISTICS: Page<Drive> = Page {
    code: 0x17,
    read: |drive, _| match (&drive.tape, &drive.barcode) {
        (Some(tape), Some(barcode)) => volume_statistics(tape, barcode, &drive.counters),
        _ => vec![Parameter::counter(0x0000, 1, 0)],
    },
};

fn volume_statistics(tape: &Tape, barcode: &str, counters: &Counters) -> Vec<Parameter> {
    let label = &tape.cartridge.label;
    let (written, read) = counters.lifetime(&tape.cartridge);
    let (write_ratio, read_ratio) = counters.load.ratios();
    let per_partition = |code: u16, bytes: fn(&Tape, usize) -> u64| {
        let record = |partition: usize| {
            let mut record = [7, 0, 0, partition as u8, 0, 0, 0, 0];
            record.put(4..8, bytes(tape, partition) / MB);
            record
        };
        Parameter::binary(code, (0..label.partitions.len()).flat_map(record).collect())
    };
    vec![
        Parameter::counter(0x0000, 1, 1),
        Parameter::counter(0x0001, 4, label.loads),
        Parameter::counter(0x000C, 2, counters.load.written.errors),
        Parameter::counter(0x000D, 2, counters.load.read.errors),
        Parameter::counter(0x000E, 4, counters.load.written.bytes / MB),
        Parameter::counter(0x000F, 4, counters.load.read.bytes / MB),
        Parameter::counter(0x0010, 8, written / MB),
        Parameter::counter(0x0011, 8, read / MB),
        Parameter::counter(0x0012, 2, write_ratio),
        Parameter::counter(0x0013, 2, read_ratio),
        Parameter::counter(0x0016, 4, label.formatted_capacity() / MB),
        Parameter::counter(0x0017, 4, tape.cartridge.used() / MB),
        Parameter::text(0x0040, 32, &label.serial),
        Parameter::text(0x0042, 32, barcode),
        Parameter::counter(0x0080, 1, tape.cartridge.is_protected().into()),
        Parameter::counter(0x0081, 1, label.worm.into()),
        per_partition(0x0202, Tape::capacity),
        per_partition(0x0203, Tape::used),
        per_partition(0x0204, |tape, partition| tape.early_warning(partition).saturating_sub(tape.used(partition))),
    ]
}

pub const COMPRESSION: Page<Drive> = Page {
    code: 0x1B,
    read: |Drive { counters, settings, .. }, _| {
        let tally = counters.since_clearing();
        let (write_ratio, read_ratio) = tally.ratios();
        let bytes = [tally.read.bytes, tally.read_from_tape, tally.written.bytes, tally.written_to_tape];
        let amounts = bytes.into_iter().flat_map(|count| [count / MB, count % MB]);
        ((0..).zip([read_ratio, write_ratio]).map(|(code, ratio)| Parameter::counter(code, 2, ratio)))
            .chain((2..).zip(amounts).map(|(code, amount)| Parameter::counter(code, 4, amount)))
            .chain([Parameter::counter(0x0100, 1, settings.compression.into())])
            .collect()
    },
};

pub const TAPE_ALERT: Page<Drive> =
    Page { code: Alerts::LOG_PAGE, read: |drive, reader| drive.alerts.log_page(reader) };

/// The vendors' page: what remains of the first two partitions, and then their capacities.
pub const TAPE_CAPACITY: Page<Drive> = Page {
    code: 0x31,
    read: |Drive { tape, .. }, _| {
        let parameter = |code: u16, partition: usize, bytes: fn(&Tape, usize) -> u64| {
            let tape = tape.as_ref().filter(|tape| partition < tape.cartridge.partitions.len());
            Parameter::counter(code, 4, tape.map_or(0, |tape| bytes(tape, partition) / MIB))
        };
        vec![
            parameter(1, 0, Tape::remaining),
            parameter(2, 1, Tape::remaining),
            parameter(3, 0, Tape::capacity),
            parameter(4, 1, Tape::capacity),
        ]
    },
};
