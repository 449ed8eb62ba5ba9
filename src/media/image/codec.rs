//! Reading and writing an image in any of the formats.

use std::io::{BufRead, Write};
use std::path::Path;

use super::stream::{Cause, Found, ImageError, Item, Sink, Source};
use super::{aws, simh};

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    /// SIMH magnetic tape (.tap)
    Simh,
    /// AWSTAPE (.aws)
    Aws,
}

impl Format {
    pub fn from_extension(path: &Path) -> Option<Self> {
        match path.extension()?.to_ascii_lowercase().to_str()? {
            "tap" => Some(Self::Simh),
            "aws" => Some(Self::Aws),
            _ => None,
        }
    }
}

pub struct Reader<R> {
    format: Format,
    source: Source<R>,
    ended: bool,
}

impl<R: BufRead> Reader<R> {
    /// Blocks longer than `max_block` are refused before they are read.
    pub fn new(format: Format, input: R, max_block: usize) -> Self {
        let source = Source { input, offset: 0, record: 0, unread: None, block: Vec::new(), max_block };
        Self { format, source, ended: false }
    }

    /// The bytes of the image consumed so far.
    pub fn offset(&self) -> u64 {
        self.source.offset
    }

    /// The next block or filemark, or `None` at the end of the tape.
    pub fn next_item(&mut self) -> Result<Option<Item<'_>>, ImageError> {
        if self.ended {
            return Ok(None);
        }
        let packer = self.source.packer();
        self.source.block.clear();
        let found = match self.format {
            Format::Simh => simh::read(&mut self.source),
            Format::Aws => aws::read(&mut self.source),
        };
        // A valid image may start with the same bytes, so a signature only explains a failure.
        let found = found
            .map_err(|cause| ImageError { offset: self.source.record, cause: packer.map_or(cause, Cause::Packed) })?;
        self.ended = found == Found::End;
        Ok(match found {
            Found::Block => Some(Item::Block(&self.source.block)),
            Found::BadBlock => Some(Item::BadBlock(&self.source.block)),
            Found::Filemark => Some(Item::Filemark),
            Found::End => None,
        })
    }
}

pub struct Writer<W> {
    format: Format,
    sink: Sink<W>,
    /// The length of the last AWSTAPE chunk, which the next header repeats.
    previous_chunk: u16,
}

impl<W: Write> Writer<W> {
    /// Headers go out in small writes, so `output` should be buffered.
    pub fn new(format: Format, output: W) -> Self {
        Self { format, sink: Sink { output, offset: 0 }, previous_chunk: 0 }
    }

    pub fn write(&mut self, item: Item<'_>) -> Result<(), ImageError> {
        let offset = self.sink.offset;
        match self.format {
            _ if item == Item::Block(&[]) => Err(Cause::EmptyBlock),
            Format::Simh => simh::write(&mut self.sink, item),
            Format::Aws => aws::write(&mut self.sink, item, &mut self.previous_chunk),
        }
        .map_err(|cause| ImageError { offset, cause })
    }

    /// Flushes the output and hands it back. In both formats the end of the file ends the tape.
    pub fn finish(self) -> Result<W, ImageError> {
        let Sink { mut output, offset } = self.sink;
        output.flush().map(|()| output).map_err(|error| ImageError { offset, cause: error.into() })
    }
}
