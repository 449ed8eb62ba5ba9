//! Partitions: the medium partition page, FORMAT MEDIUM and SET CAPACITY.

use super::mounted::{Overwrite, Tape};
use super::{Drive, DriveModes};
use crate::scsi::{Command, Failure, Fields, InitiatorId, Put, Result, Sense};

const SMALLEST_PARTITION: u64 = 64 << 10;
const REMAINDER: u16 = 0xFFFF;
const SIZES: usize = 8;

const FIXED: u8 = 0x80;
const EQUAL: u8 = 0x40;
const SIZED: u8 = 0x20;

/// Fills in the medium partition page (SSC-4 8.3.4).
pub fn show_partitions(modes: &DriveModes, page: &mut [u8]) {
    const UNITS_AS_EXPONENT: u8 = 0x18;
    const ON_FORMAT: u8 = 0x04;
    const RECOGNIZES_FORMAT_AND_PARTITIONS: u8 = 0x03;
    let largest = modes.partitions.iter().copied().max().unwrap_or(0);
    let fits = |exponent: &u32| largest / 10u64.pow(*exponent) < REMAINDER.into();
    let exponent = [6, 9].into_iter().find(fits).unwrap_or(12);
    let can_partition = modes.model.max_partitions > 1;
    page[2] = modes.model.max_partitions as u8 - 1;
    page[3] = modes.partitions.len().saturating_sub(1) as u8;
    page[4] = UNITS_AS_EXPONENT | if can_partition { SIZED | ON_FORMAT } else { 0 };
    page[5] = RECOGNIZES_FORMAT_AND_PARTITIONS;
    page[6] = exponent as u8;
    for (size, field) in modes.partitions.iter().zip(page[SIZES..].chunks_exact_mut(2)) {
        field.put(0..2, (size / 10u64.pow(exponent)).max(1));
    }
}

/// Plans the partitions that the page asks for. FORMAT MEDIUM makes them.
pub fn select_partitions(modes: &mut DriveModes, page: &[u8]) -> std::result::Result<(), usize> {
    let capacity: u64 = modes.partitions.iter().sum();
    let count = usize::from(page[3]) + 1;
    let mut sizes = match page[4] & (FIXED | EQUAL | SIZED) {
        // A small second partition, as on a real cartridge that gives it two wraps.
        FIXED => vec![capacity - capacity / 56, 0],
        _ if count > modes.model.max_partitions => return Err(3),
        SIZED if count > 1 => given_sizes(page, count, capacity)?,
        SIZED | EQUAL => vec![capacity / count as u64; count],
        _ => return Err(4),
    };
    let spare = capacity.checked_sub(sizes.iter().sum()).ok_or(SIZES)?;
    sizes.last_mut().into_iter().for_each(|last| *last += spare);
    if sizes.iter().any(|size| *size < SMALLEST_PARTITION.min(capacity.max(1))) {
        return Err(SIZES);
    }
    modes.partitions = sizes;
    Ok(())
}

fn given_sizes(page: &[u8], count: usize, capacity: u64) -> std::result::Result<Vec<u64>, usize> {
    let exponent = match page[4] >> 3 & 0x03 {
        3 => page[6] & 0x0F,
        thousands => 3 * thousands,
    };
    let fields: Vec<u16> = (0..count).map(|index| page.word(SIZES + 2 * index)).collect();
    let bytes = |field: &u16| u64::from(*field).saturating_mul(10u64.pow(exponent.into())).min(capacity + 1);
    let stated: u64 = fields.iter().filter(|field| **field != REMAINDER).map(bytes).sum();
    let remainder = capacity.checked_sub(stated).ok_or(SIZES)?;
    Ok(fields.iter().map(|field| if *field == REMAINDER { remainder } else { bytes(field) }).collect())
}

impl Drive {
    pub(super) fn format_medium(&mut self, command: &mut Command) -> Result {
        let capacities = match command.cdb[2] {
            0 => vec![self.tape()?.cartridge.label.formatted_capacity()],
            1 | 2 => self.modes(command.from).partitions,
            _ => return Err(Failure::in_cdb_bit(2, 3)),
        };
        self.reformat(command.from, &capacities)
    }

    pub(super) fn set_capacity(&mut self, command: &mut Command) -> Result {
        let whole = self.tape()?.cartridge.label.capacity;
        let share = u128::from(whole) * u128::from(command.cdb.word(3)) / u128::from(u16::MAX);
        self.reformat(command.from, &[(share as u64).max(SMALLEST_PARTITION).min(whole)])
    }

    fn reformat(&mut self, from: InitiatorId, capacities: &[u64]) -> Result {
        let destroys = !self.tape()?.cartridge.is_blank();
        self.check_writable(from, destroys.then_some(Overwrite::Format))?;
        self.synchronize(from)?;
        let tape = self.tape.take_if(|tape| tape.is_at_beginning()).ok_or(Sense::PAST_BEGINNING)?;
        // After a failure the cartridge is left unloaded, with its old partitions or its new ones.
        let cartridge = tape.cartridge.format(capacities).map_err(|error| self.lose_writes(&error))?;
        self.tape = Some(Tape::new(cartridge));
        self.around.attentions.raise_for_others(from, Sense::MODES_CHANGED);
        Ok(())
    }
}
