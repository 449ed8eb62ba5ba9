//! Reading objects and finding positions.

use std::sync::Arc;

use super::data_file::DataFile;
use super::position::Position;
use super::record::Header;
use super::state::Partition;
use crate::media::block::Block;
use crate::media::error::Result;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Object {
    Block,
    Filemark,
    Damaged,
    EndOfData,
}

/// An object that any thread can read, for as long as the partition is not written.
pub struct Record {
    data: Arc<DataFile>,
    pub at: Position,
    end: Position,
}

impl Record {
    /// Reads a sound block of at most `limit` bytes, and returns the position after it. All else is for `Partition::read`.
    pub fn read_block(&self, limit: usize, block: &mut Block) -> Option<Position> {
        let header = Header::read_at(&self.data, self.at, self.end)?;
        (!header.is_filemark() && header.size() <= limit && header.read_block(&self.data, self.at, block))
            .then(|| header.next(self.at))
    }
}

impl Partition {
    pub fn record(&self, at: Position) -> Record {
        Record { data: self.data.clone(), at, end: self.end }
    }

    /// The position before `object`, if there is one and the index has it whole.
    pub fn look_up(&self, object: u64) -> Option<Position> {
        (object < self.end.object).then(|| self.index.get(object))?.filter(|at| at.leads_to(self.end))
    }

    /// The object at `at` and the position after it. A block is left in its stored form.
    pub fn read(&mut self, at: Position, block: &mut Block) -> Result<(Object, Position)> {
        if at.object >= self.end.object {
            return Ok((Object::EndOfData, self.end));
        }
        self.store()?;
        let Some(header) = Header::read_at(&self.data, at, self.end) else {
            // The index still knows where the next record is, and whether this was a filemark.
            let next = self.locate(at.object + 1)?;
            let was_filemark = next.filemarks > at.filemarks;
            return Ok((if was_filemark { Object::Filemark } else { Object::Damaged }, next));
        };
        let object = match header.is_filemark() {
            true => Object::Filemark,
            false if header.read_block(&self.data, at, block) => Object::Block,
            false => Object::Damaged,
        };
        Ok((object, header.next(at)))
    }

    /// The length that the host wrote of the object at `at`, if that is known, and the position after it.
    pub fn skip(&mut self, at: Position) -> Result<(usize, Position)> {
        match Header::read_at(&self.data, at, self.end) {
            Some(header) => Ok((header.length(), header.next(at))),
            None => Ok((0, self.locate(at.object + 1)?)),
        }
    }

    pub fn starts_encrypted(&self) -> bool {
        Header::read_at(&self.data, Position::default(), self.end).is_some_and(|header| header.is_encrypted())
    }

    pub fn has_header(&self, at: Position) -> bool {
        Header::read(&self.data, at.offset).is_some()
    }

    /// The position before `object`, or the end of data.
    pub fn locate(&mut self, object: u64) -> Result<Position> {
        if object >= self.end.object {
            return Ok(self.end);
        }
        if let Some(at) = self.look_up(object) {
            return Ok(at);
        }
        self.rebuild_index()?;
        self.look_up(object).ok_or_else(|| self.data.damaged())
    }

    /// The first position with `filemarks` filemarks before it, or the end of data.
    pub fn locate_file(&mut self, filemarks: u64) -> Result<Position> {
        self.locate_first(|at| at.filemarks >= filemarks)
    }

    /// The first position that `is_past` some point, or the end of data.
    pub fn locate_first(&mut self, is_past: impl Fn(Position) -> bool) -> Result<Position> {
        if !is_past(self.end) {
            return Ok(self.end);
        }
        let (mut low, mut high) = (0, self.end.object);
        while low < high {
            let middle = low + (high - low) / 2;
            match is_past(self.locate(middle)?) {
                true => high = middle,
                false => low = middle + 1,
            }
        }
        self.locate(low)
    }
}
