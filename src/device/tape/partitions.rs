//! The medium partition page: sizes in bytes, to it and from it.

use crate::scsi::Field;
use crate::scsi::ssc::MediumPartitionPage;

pub const SMALLEST_PARTITION: u64 = 64 << 10;
const REMAINDER: u16 = 0xFFFF;
/// The value of PSUM that leaves the unit to another field.
const BY_UNITS: u8 = 3;

pub fn show_partitions(sizes: &[u64], max_partitions: usize) -> MediumPartitionPage {
    const FORMAT_AND_PARTITIONS: u8 = 0x03;
    let largest = sizes.iter().copied().max().unwrap_or(0);
    let units = [6, 9].into_iter().find(|units| largest / 10u64.pow(*units) < REMAINDER.into()).unwrap_or(12);
    MediumPartitionPage {
        max_additional: max_partitions - 1,
        additional: sizes.len().saturating_sub(1),
        fdp: false,
        sdp: false,
        idp: max_partitions > 1,
        psum: BY_UNITS,
        pofm: max_partitions > 1,
        format_recognition: FORMAT_AND_PARTITIONS,
        units,
        sizes: std::array::from_fn(|index| sizes.get(index).map_or(0, |size| (size / 10u64.pow(units)).max(1) as u16)),
    }
}

/// The partitions that the page asks for. An error is the field at fault.
pub fn plan_partitions(
    page: MediumPartitionPage,
    capacity: u64,
    max_partitions: usize,
) -> std::result::Result<Vec<u64>, Field> {
    let count = page.additional + 1;
    let sizes = match (page.fdp, page.sdp, page.idp) {
        // A small second partition, as on a real cartridge that gives it two wraps.
        (true, false, false) => Some(vec![capacity - capacity / 56, 0]),
        _ if count > max_partitions => return Err(MediumPartitionPage::additional),
        (false, false, true) if count > 1 => given_sizes(page, capacity),
        (false, false, true) | (false, true, false) => Some(vec![capacity / count as u64; count]),
        _ => return Err(MediumPartitionPage::fdp),
    };
    let fill_up = |mut sizes: Vec<u64>| {
        *sizes.last_mut()? += capacity.checked_sub(sizes.iter().sum())?;
        sizes.iter().all(|size| *size >= SMALLEST_PARTITION.min(capacity.max(1))).then_some(sizes)
    };
    sizes.and_then(fill_up).ok_or(MediumPartitionPage::sizes)
}

fn given_sizes(page: MediumPartitionPage, capacity: u64) -> Option<Vec<u64>> {
    let exponent = if page.psum == BY_UNITS { page.units } else { 3 * u32::from(page.psum) };
    let fields = &page.sizes[..=page.additional];
    let bytes = |field: &u16| u64::from(*field).saturating_mul(10u64.pow(exponent)).min(capacity + 1);
    let remainder = capacity.checked_sub(fields.iter().filter(|field| **field != REMAINDER).map(bytes).sum())?;
    Some(fields.iter().map(|field| if *field == REMAINDER { remainder } else { bytes(field) }).collect())
}
