//! What the drive can take: block lengths, transfer sizes, densities and buffers.

use super::Drive;
use crate::device::models::Density;
use crate::scsi::{Command, Failure, Fields, MAX_TRANSFER, Put, Result, ascii, with_length};

/// Bounds the work in one command when fixed blocks are tiny.
const MAX_BLOCKS_PER_TRANSFER: usize = 1 << 16;

/// What a READ, WRITE or VERIFY asks for.
pub struct Shape {
    pub fixed: bool,
    pub blocks: usize,
    pub length: usize,
}

impl Shape {
    /// The size of the data, for a command that transfers it.
    pub fn transfer(&self) -> Result<usize> {
        let size = self.blocks * self.length;
        let is_allowed = size <= MAX_TRANSFER && self.blocks <= MAX_BLOCKS_PER_TRANSFER;
        is_allowed.then_some(size).ok_or(Failure::in_cdb(2))
    }

    /// What is left after `done` blocks: blocks if they are fixed, and otherwise bytes.
    pub fn residue(&self, done: usize) -> usize {
        (self.blocks - done) * if self.fixed { 1 } else { self.length }
    }
}

impl Drive {
    pub(super) fn shape(&self, command: &Command) -> Result<Shape> {
        let (fixed, count) = (command.cdb.bit(1, 0), command.cdb.count(2..5));
        match (fixed, self.nexus_settings(command.from).block_length) {
            (true, 0) => Err(Failure::in_cdb_bit(1, 0)),
            (true, length) => Ok(Shape { fixed, blocks: count, length }),
            (false, _) => Ok(Shape { fixed, blocks: count.min(1), length: count }),
        }
    }

    pub(super) fn read_block_limits(&mut self, command: &mut Command) -> Result {
        let mut data = [0; 6];
        data.put(1..4, *self.model.block_lengths.end() as u64);
        data.put(4..6, *self.model.block_lengths.start() as u64);
        command.reply(&data, data.len())
    }

    pub(super) fn report_density_support(&mut self, command: &mut Command) -> Result {
        let capacity = match command.cdb.bit(1, 0) {
            true => self.tape()?.cartridge.label.formatted_capacity(),
            false => self.model.capacity,
        };
        let density = &self.model.density;
        let mut numbers = match command.cdb.bit(1, 1) {
            true => self.medium_type_descriptor(),
            false => density_descriptor(density, capacity),
        };
        numbers.extend(ascii(density.organization, 8));
        numbers.extend(ascii(density.name, 8));
        numbers.extend(ascii(density.description, 20));
        let data = with_length([vec![0; 4], numbers].concat(), 0..2);
        command.reply(&data, command.cdb.count(7..9))
    }

    fn medium_type_descriptor(&self) -> Vec<u8> {
        let density = &self.model.density;
        let mut numbers = vec![self.model.medium_type, 0, 0, 52, 1, density.code];
        numbers.resize(20, 0);
        numbers.put(14..16, Density::WIDTH_IN_TENTHS_OF_MM);
        numbers.put(16..18, density.length_in_metres);
        numbers
    }

    /// The drive keeps no dumps, so every buffer is described as absent and none can be read.
    pub(super) fn read_buffer(&mut self, command: &mut Command) -> Result {
        const DATA: u8 = 2;
        const DESCRIPTOR: u8 = 3;
        match command.cdb.service_action() {
            DESCRIPTOR => command.reply(&[0; 4], command.cdb.count(6..9)),
            DATA => Err(Failure::in_cdb(2)),
            _ => Err(Failure::in_cdb_bit(1, 4)),
        }
    }
}

fn density_descriptor(density: &Density, capacity: u64) -> Vec<u8> {
    const WRITABLE_AND_DEFAULT: u8 = 0xA0;
    let mut numbers = vec![density.code, density.code, WRITABLE_AND_DEFAULT];
    numbers.resize(16, 0);
    numbers.put(5..8, density.bits_per_mm);
    numbers.put(8..10, Density::WIDTH_IN_TENTHS_OF_MM);
    numbers.put(10..12, density.tracks);
    numbers.put(12..16, capacity / 1_000_000);
    numbers
}
