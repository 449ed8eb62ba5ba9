//! What the LTO drives have beyond the common commands.

mod attributes;
mod block_protection;
mod clock;
pub mod commands;
mod compression;
mod encryption;
mod generations;
mod ibm_logs;
mod ibm_modes;
mod key_guards;
mod logs;
mod overwriting;
mod partitions;
mod pipeline;
mod positioning;
mod reports;
mod runtime_attributes;
mod wraps;

use std::collections::BTreeMap;

use crate::support::*;
use crate::tape::{commands::*, *};
use commands::*;

impl Drive {
    /// Partition, logical object and file, from the long form of READ POSITION.
    #[track_caller]
    pub fn place(&self) -> [u64; 3] {
        let reply = self.send(raw("34 06").data_in(32)).good().residual(0);
        [4..8, 8..16, 16..24].map(|field| reply.number(field))
    }

    /// The values of a log page, by parameter code.
    #[track_caller]
    pub fn log_page(&self, page: u8) -> BTreeMap<u16, Vec<u8>> {
        let reply = self.send(log_sense(page)).good();
        assert_eq!([reply.data[0] & 0x7F, reply.data[1]], [page, 0]);
        assert_eq!(reply.number(2..4), reply.data.len() as u64 - 4);
        coded_values(&reply.data[4..], 4)
    }

    #[track_caller]
    pub fn counter(&self, page: u8, parameter: u16) -> u64 {
        big_endian(&self.log_page(page)[&parameter])
    }

    /// One number for each partition, from a parameter of the volume statistics.
    #[track_caller]
    pub fn megabytes(&self, parameter: u16) -> Vec<u64> {
        let records = &self.log_page(0x17)[&parameter];
        let value = |(partition, record): (u8, &[u8])| {
            assert_eq!(record[..4], [7, 0, 0, partition]);
            big_endian(&record[4..])
        };
        (0..).zip(records.chunks(8)).map(value).collect()
    }

    /// The TapeAlert flags that are set. Reading clears them.
    #[track_caller]
    pub fn alerts(&self) -> Vec<u16> {
        let flags = self.log_page(0x2E);
        assert!(flags.keys().copied().eq(1..=64));
        (1..=64).filter(|flag| flags[flag] != [0]).collect()
    }

    /// The values of a partition's attributes, by identifier.
    #[track_caller]
    pub fn attributes(&self, partition: u8) -> BTreeMap<u16, Vec<u8>> {
        let reply = self.send(read_attributes(partition, 0, 0x8000)).good();
        assert_eq!(reply.number(0..4), reply.data.len() as u64 - 4);
        coded_values(&reply.data[4..], 5)
    }

    #[track_caller]
    pub fn attribute_number(&self, id: u16) -> u64 {
        big_endian(&self.attributes(0)[&id])
    }

    /// Selects partitions of these sizes in megabytes, where FFFFh is the rest.
    #[track_caller]
    pub fn select_partitions(&self, sizes: [u16; 2]) -> Reply {
        self.edit_page(PARTITIONS, |page| {
            page[3] = 1;
            page[4] = 0x30 | page[4] & 0x07; // IDP, and sizes in megabytes
            page[6] = 0;
            page[8..12].copy_from_slice(sizes.map(u16::to_be_bytes).as_flattened());
        })
    }

    #[track_caller]
    pub fn partition(&self, sizes: [u16; 2]) {
        self.select_partitions(sizes).good();
        self.send(format_medium(1)).good();
    }
}

/// Splits a list of entries, each a 16-bit code, a byte of flags, a length and a value, in rising order.
#[track_caller]
fn coded_values(mut list: &[u8], header_len: usize) -> BTreeMap<u16, Vec<u8>> {
    let mut values = Vec::new();
    while !list.is_empty() {
        let (header, rest) = list.split_at(header_len);
        let value;
        (value, list) = rest.split_at(big_endian(&header[3..]) as usize);
        values.push((big_endian(&header[..2]) as u16, value.to_vec()));
    }
    assert!(values.is_sorted_by(|a, b| a.0 < b.0), "{values:02X?}");
    values.into_iter().collect()
}
