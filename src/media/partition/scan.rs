//! Finds the records in the data file alone, for when the index or the commit is lost.

use super::data_file::DataFile;
use super::position::Position;
use super::record::{Header, MAGIC};
use crate::media::block::RECORD_HEADER;
use crate::media::error::Result;
use crate::media::label::MAX_CAPACITY;

const SEARCH_WINDOW: u64 = 64 << 10;

/// Visits the position of each object up to the last whole header before `limit`, and returns
/// the position after that record.
pub fn scan(data: &DataFile, limit: Option<Position>, visit: &mut impl FnMut(Position) -> Result) -> Result<Position> {
    let mut at = Position::default();
    while let Some((header, found)) = next_header(data, at, limit) {
        bridge(at, found, visit)?;
        visit(found)?;
        at = header.next(found);
    }
    Ok(at)
}

/// Visits stand-ins for the objects whose headers are lost. Which of them were filemarks is
/// unknown, so the last ones are taken to be: that keeps every later file number right.
pub fn bridge(from: Position, to: Position, visit: &mut impl FnMut(Position) -> Result) -> Result {
    (from.object..to.object).try_for_each(|object| {
        visit(Position {
            object,
            filemarks: to.filemarks.saturating_sub(to.object - object).max(from.filemarks),
            offset: from.offset + (object - from.object) * RECORD_HEADER as u64,
        })
    })
}

fn next_header(data: &DataFile, from: Position, limit: Option<Position>) -> Option<(Header, Position)> {
    let header_at = |offset: u64| {
        let header = Header::read(data, offset)?;
        let found = header.position(offset);
        (from.leads_to(found) && limit.is_none_or(|end| header.next(found).leads_to(end))).then_some((header, found))
    };
    if let Some(found) = header_at(from.offset) {
        return Some(found);
    }
    let end = data.records_size().ok()?.min(limit.map_or(u64::MAX, |end| end.offset));
    let search = |start: u64| {
        let length = (end - start).min(SEARCH_WINDOW + MAGIC.len() as u64);
        let mut window = vec![0; length as usize];
        data.read_records(start, &mut window).ok()?;
        let mut candidates = (start..).zip(window.windows(MAGIC.len())).filter(|(_, bytes)| *bytes == MAGIC);
        candidates.find_map(|(offset, _)| header_at(offset))
    };
    (from.offset..end).step_by(SEARCH_WINDOW as usize).find_map(search)
}

/// The end of data by the records alone. A remainder counts as one damaged block, so that
/// damage is not mistaken for the end.
pub fn guess_end(data: &DataFile) -> Result<Position> {
    let size = data.records_size()?.min(MAX_CAPACITY);
    let mut end = scan(data, None, &mut |_| Ok(()))?;
    if size >= end.offset + RECORD_HEADER as u64 {
        (end.object, end.offset) = (end.object + 1, size);
    }
    Ok(end)
}
