//! What the formats share: the items of a tape, the errors, and input and output that count bytes.

use std::io::{self, BufRead, Read, Write};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Item<'a> {
    /// Never empty.
    Block(&'a [u8]),
    /// What could be saved of a block that gave a read error, possibly nothing.
    BadBlock(&'a [u8]),
    Filemark,
}

#[derive(Debug, thiserror::Error)]
#[error("at offset {offset}: {cause}")]
pub struct ImageError {
    /// Where the record, chunk or marker at fault starts in the image.
    pub offset: u64,
    pub cause: Cause,
}

#[derive(Debug, thiserror::Error)]
pub enum Cause {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("the file ends inside a record; it is truncated or of another format")]
    Truncated,
    #[error("a block of {length} bytes is longer than the limit of {limit}")]
    TooLong { length: usize, limit: usize },
    #[error("an image cannot hold an empty block")]
    EmptyBlock,
    #[error("this is a {0} file, not a tape image; unpack it first")]
    Packed(&'static str),
    #[error("{0:#010x} is no SIMH record length or marker; the file is damaged or of another format")]
    UnknownMarker(u32),
    #[error("a record's two lengths differ; the file is damaged or not a SIMH image")]
    LengthsDiffer,
    #[error("{0}; the file is damaged or not an AWSTAPE image")]
    BadChunk(&'static str),
    #[error("this is a compressed HET image; convert it with `hetupd -d` first")]
    Het,
    #[error("AWSTAPE cannot mark a block as damaged; use the SIMH format")]
    BadBlockInAws,
}

/// Signatures of the archives that images are passed around in.
const PACKERS: [(&[u8], &str); 5] = [
    (b"\x1f\x8b\x08", "gzip"),
    (b"BZh", "bzip2"),
    (b"\xfd7zXZ", "xz"),
    (b"\x28\xb5\x2f\xfd", "zstd"),
    (b"PK\x03\x04", "zip"),
];

/// What a format's reader came upon. The data of a block is in [`Source::block`].
#[derive(PartialEq)]
pub enum Found {
    Block,
    BadBlock,
    Filemark,
    End,
}

pub struct Source<R> {
    pub input: R,
    pub offset: u64,
    /// The offset of the record being read.
    pub record: u64,
    /// A SIMH header that was read while looking for something else.
    pub unread: Option<[u8; 4]>,
    pub block: Vec<u8>,
    pub max_block: usize,
}

impl<R: BufRead> Source<R> {
    pub fn packer(&mut self) -> Option<&'static str> {
        let start = (self.offset == 0).then(|| self.input.fill_buf())?.ok()?;
        let (_, name) = PACKERS.iter().find(|(magic, _)| start.starts_with(magic))?;
        Some(name)
    }

    /// The header of the next record, or `None` if the file ends cleanly before it.
    pub fn header<const N: usize>(&mut self) -> Result<Option<[u8; N]>, Cause> {
        self.record = self.offset;
        if self.input.fill_buf()?.is_empty() {
            return Ok(None);
        }
        self.bytes().map(Some)
    }

    pub fn bytes<const N: usize>(&mut self) -> Result<[u8; N], Cause> {
        let mut bytes = [0; N];
        let read = io::copy(&mut (&mut self.input).take(N as u64), &mut &mut bytes[..])?;
        self.advance(read, N).map(|()| bytes)
    }

    pub fn extend_block(&mut self, more: usize) -> Result<(), Cause> {
        let (length, limit) = (self.block.len() + more, self.max_block);
        if length > limit {
            return Err(Cause::TooLong { length, limit });
        }
        let read = io::copy(&mut (&mut self.input).take(more as u64), &mut self.block)?;
        self.advance(read, more)
    }

    pub fn skip(&mut self, length: usize) -> Result<(), Cause> {
        let read = io::copy(&mut (&mut self.input).take(length as u64), &mut io::sink())?;
        self.advance(read, length)
    }

    pub fn advance(&mut self, read: u64, wanted: usize) -> Result<(), Cause> {
        self.offset += read;
        if read < wanted as u64 {
            return Err(Cause::Truncated);
        }
        Ok(())
    }
}

pub struct Sink<W> {
    pub output: W,
    pub offset: u64,
}

impl<W: Write> Sink<W> {
    pub fn put(&mut self, parts: &[&[u8]]) -> Result<(), Cause> {
        for part in parts {
            self.output.write_all(part)?;
            self.offset += part.len() as u64;
        }
        Ok(())
    }
}
