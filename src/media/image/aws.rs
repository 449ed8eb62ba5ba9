//! AWSTAPE: a chain of chunks, each behind a header of its own length, the previous chunk's length
//! (both 16 bits, little-endian) and two bytes of flags.

use std::io::{BufRead, Write};

use super::stream::{Cause, Found, Item, Sink, Source};

const STARTS_BLOCK: u8 = 0x80;
const TAPE_MARK: u8 = 0x40;
const ENDS_BLOCK: u8 = 0x20;
/// Compression, in the first and in the second byte of flags.
const HET_METHODS: [u8; 2] = [0x03, 0x80];

pub(super) fn read(source: &mut Source<impl BufRead>) -> Result<Found, Cause> {
    let mut first = true;
    loop {
        // The previous length serves reading backwards only, and writers disagree on it after a split block.
        let Some([low, high, _, _, flags, more_flags]) = source.header()? else {
            return first.then_some(Found::End).ok_or(Cause::Truncated);
        };
        let length = usize::from(u16::from_le_bytes([low, high]));
        check_flags(flags, more_flags)?;
        if flags & TAPE_MARK != 0 {
            return (first && length == 0)
                .then_some(Found::Filemark)
                .ok_or(Cause::BadChunk("a tape mark is part of a block"));
        }
        match (first, flags & STARTS_BLOCK != 0) {
            (true, false) => return Err(Cause::BadChunk("a chunk belongs to no block")),
            (false, true) => return Err(Cause::BadChunk("a block starts inside another")),
            _ => source.extend_block(length)?,
        }
        if flags & ENDS_BLOCK != 0 {
            // Hercules reads an empty block as a tape mark.
            return Ok(if source.block.is_empty() { Found::Filemark } else { Found::Block });
        }
        first = false;
    }
}

fn check_flags(flags: u8, more_flags: u8) -> Result<(), Cause> {
    let rest = [flags & !(STARTS_BLOCK | TAPE_MARK | ENDS_BLOCK), more_flags];
    match rest {
        [0, 0] => Ok(()),
        _ if rest[0] & !HET_METHODS[0] == 0 && rest[1] & !HET_METHODS[1] == 0 => Err(Cause::Het),
        _ => Err(Cause::BadChunk("a header has unknown flags")),
    }
}

pub(super) fn write(sink: &mut Sink<impl Write>, item: Item<'_>, previous: &mut u16) -> Result<(), Cause> {
    let (mut flags, mut rest, last_flag) = match item {
        Item::Block(data) => (STARTS_BLOCK, data, ENDS_BLOCK),
        Item::Filemark => (TAPE_MARK, &[][..], 0),
        Item::BadBlock(_) => return Err(Cause::BadBlockInAws),
    };
    loop {
        let length = u16::try_from(rest.len()).unwrap_or(u16::MAX);
        let chunk;
        (chunk, rest) = rest.split_at(length.into());
        if rest.is_empty() {
            flags |= last_flag;
        }
        let lengths = [length, *previous].map(u16::to_le_bytes);
        sink.put(&[lengths.as_flattened(), &[flags, 0], chunk])?;
        *previous = length;
        if rest.is_empty() {
            return Ok(());
        }
        flags = 0;
    }
}
