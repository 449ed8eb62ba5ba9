//! A drive's log pages as the standard has them (SSC-4 8.2).

use super::counters::{Counters, Counts};
use super::drive::Drive;
use super::volume::Volume;
use crate::device::alerts::Alerts;
use crate::device::log_pages::{LogPage, Parameter};
use crate::scsi::ssc::{PartitionRecord, VeryHighFrequencyData};
use crate::scsi::{Layout, Nexus, log_page};

pub(super) const MB: u64 = 1_000_000;
/// A real drive records in units of about this size, and some pages count them.
pub(super) const DATASET: u64 = 5 * MB;
pub(super) const MIB: u64 = 1 << 20;

pub const STANDARD_LOG_PAGES: &[LogPage<Drive>] = &[
    LogPage::new(log_page::WRITE_ERRORS, |drive, _| drive.counters.on_page(log_page::WRITE_ERRORS).written.page()),
    LogPage::new(log_page::READ_ERRORS, |drive, _| drive.counters.on_page(log_page::READ_ERRORS).read.page()),
    LogPage::new(log_page::SEQUENTIAL_ACCESS, sequential_access),
    LogPage::new(log_page::DEVICE_STATUS, device_status),
    LogPage::new(log_page::TAPE_ALERT_RESPONSE, |drive, _| {
        vec![Parameter::binary(0, drive.alerts.flags().to_be_bytes().to_vec())]
    }),
    LogPage::new(log_page::VOLUME_STATISTICS, |drive, _| match (&drive.volume, &drive.barcode) {
        (Some(volume), Some(barcode)) => volume_statistics(volume, barcode, &drive.counters),
        _ => vec![Parameter::counter(0x0000, 1, 0)],
    }),
    LogPage::new(log_page::DATA_COMPRESSION, |drive, _| {
        let enabled = Parameter::counter(0x0100, 1, drive.settings.compression.into());
        compression(drive.counters.on_page(log_page::DATA_COMPRESSION)).chain([enabled]).collect()
    }),
    LogPage {
        code: log_page::TAPE_ALERT,
        read: |drive, reader| drive.alerts.log_page(reader),
        delivered: |drive, reader, flags| drive.alerts.mark_read(reader, flags),
    },
    LogPage::new(log_page::TAPE_CAPACITY, tape_capacity),
];

pub fn sequential_access(Drive { counters, volume, alerts, .. }: &Drive, _: Nexus) -> Vec<Parameter> {
    let counts = counters.on_page(log_page::SEQUENTIAL_ACCESS);
    let bytes = [counts.written.bytes, counts.written_to_tape, counts.read_from_tape, counts.read.bytes];
    let lengths = volume.iter().flat_map(|volume| {
        let warning = volume.early_warning(volume.partition);
        [volume.end().offset, warning, volume.capacity(volume.partition) - warning, volume.at.offset]
    });
    let bytes = (0..).zip(bytes).map(|(code, count)| Parameter::counter(code, 8, count));
    let lengths = (4..).zip(lengths).map(|(code, length)| Parameter::counter(code, 4, length / MB));
    bytes.chain(lengths).chain([Parameter::counter(0x0100, 8, alerts.needs_cleaning().into())]).collect()
}

fn device_status(drive: &Drive, _: Nexus) -> Vec<Parameter> {
    let (present, loaded) = (drive.barcode.is_some(), drive.is_loaded());
    let threaded = drive.volume.as_ref().is_some_and(|volume| !volume.is_held);
    let data = VeryHighFrequencyData {
        removal_prevented: drive.prevention.is_active(),
        // Only a host's UNLOAD leaves a data cartridge in the mouth.
        host_initiated_unload: present && !loaded && drive.cleaning.is_none(),
        mam_accessible: loaded,
        compress: drive.settings.compression,
        write_protect: drive.volume.as_ref().is_some_and(|volume| volume.cartridge.is_protected()),
        cleaning_requested: drive.alerts.is_raised(Alerts::CLEAN_PERIODIC),
        cleaning_required: drive.alerts.is_raised(Alerts::CLEAN_NOW),
        initialized: true,
        robot_access_allowed: !loaded,
        medium_present: present,
        seated: loaded,
        threaded,
        mounted: threaded,
    };
    vec![Parameter::binary(0, data.to_bytes())]
}

fn volume_statistics(volume: &Volume, barcode: &str, counters: &Counters) -> Vec<Parameter> {
    let label = &volume.cartridge.label;
    let (written, read) = counters.lifetime(&volume.cartridge);
    let (write_ratio, read_ratio) = counters.load.ratios();
    let per_partition = |code: u16, bytes: fn(&Volume, usize) -> u64| {
        let record =
            |partition: usize| PartitionRecord { partition, megabytes: bytes(volume, partition) / MB }.to_bytes();
        Parameter::binary(code, (0..label.partitions.len()).flat_map(record).collect())
    };
    vec![
        Parameter::counter(0x0000, 1, 1),
        Parameter::counter(0x0001, 4, label.loads),
        Parameter::counter(0x0002, 8, written.bytes.div_ceil(DATASET)),
        Parameter::counter(0x0003, 4, 0),
        Parameter::counter(0x0004, 2, written.errors),
        Parameter::counter(0x0007, 8, read.bytes.div_ceil(DATASET)),
        Parameter::counter(0x0008, 4, 0),
        Parameter::counter(0x0009, 2, read.errors),
        Parameter::counter(0x000C, 2, counters.load.written.errors),
        Parameter::counter(0x000D, 2, counters.load.read.errors),
        Parameter::counter(0x000E, 4, counters.load.written_to_tape.div_ceil(MB)),
        Parameter::counter(0x000F, 4, counters.load.read_from_tape.div_ceil(MB)),
        Parameter::counter(0x0010, 8, written.bytes.div_ceil(MB)),
        Parameter::counter(0x0011, 8, read.bytes.div_ceil(MB)),
        Parameter::counter(0x0012, 2, write_ratio),
        Parameter::counter(0x0013, 2, read_ratio),
        Parameter::counter(0x0016, 4, label.formatted_capacity() / MB),
        Parameter::counter(0x0017, 4, volume.cartridge.used() / MB),
        Parameter::counter(0x0018, 4, label.capacity / MB),
        Parameter::counter(0x0019, 1, 100),
        Parameter::text(0x0040, 32, &label.serial),
        Parameter::text(0x0042, 32, barcode),
        Parameter::text(0x0043, 8, "VHOSTAPE"),
        Parameter::counter(0x0080, 1, volume.cartridge.is_protected().into()),
        Parameter::counter(0x0081, 1, label.worm.into()),
        per_partition(0x0202, Volume::capacity),
        per_partition(0x0203, Volume::used),
        per_partition(0x0204, |volume, partition| {
            volume.early_warning(partition).saturating_sub(volume.used(partition))
        }),
    ]
}

/// Each amount is the nearest number of megabytes, and then the bytes that are over or short.
pub fn compression(counts: Counts) -> impl Iterator<Item = Parameter> {
    let (write_ratio, read_ratio) = counts.ratios();
    let split = |bytes: u64| [(bytes + MB / 2) / MB, u64::from(bytes.wrapping_sub((bytes + MB / 2) / MB * MB) as u32)];
    let bytes = [counts.read.bytes, counts.read_from_tape, counts.written.bytes, counts.written_to_tape];
    Parameter::counters(0, 2, [read_ratio, write_ratio]).chain(Parameter::counters(
        2,
        4,
        bytes.into_iter().flat_map(split),
    ))
}

/// The vendors' page: what remains of the first two partitions, and then their capacities.
fn tape_capacity(Drive { volume, .. }: &Drive, _: Nexus) -> Vec<Parameter> {
    let parameter = |code: u16, partition: usize, bytes: fn(&Volume, usize) -> u64| {
        let volume = volume.as_ref().filter(|volume| partition < volume.cartridge.partitions.len());
        Parameter::counter(code, 4, volume.map_or(0, |volume| bytes(volume, partition) / MIB))
    };
    vec![
        parameter(1, 0, Volume::remaining),
        parameter(2, 1, Volume::remaining),
        parameter(3, 0, Volume::capacity),
        parameter(4, 1, Volume::capacity),
    ]
}
