//! The compressors that images are passed around in.

use std::cell::Cell;
use std::io::{self, BufRead, BufReader, ErrorKind, Read};
use std::rc::Rc;

use flate2::bufread::GzDecoder;
use liblzma::stream::{CONCATENATED, Stream};

/// By default a file may expand to this much, and so many times the packed bytes that have been read.
const FREE_EXPANSION: u64 = 64 << 20;
const MAX_RATIO: u64 = 500;
/// The memory that a file may ask its decoder to take, as a power of two.
const MAX_WINDOW_LOG: u32 = 30;

#[derive(Clone, Copy)]
pub enum Packer {
    Gzip,
    Bzip2,
    Xz,
    Zstd,
    Zip,
}

impl Packer {
    pub fn of(head: &[u8]) -> Option<Self> {
        Some(match head {
            [0x1F, 0x8B, 0x08, ..] => Self::Gzip,
            [b'B', b'Z', b'h', b'1'..=b'9', ..] => Self::Bzip2,
            [0xFD, b'7', b'z', b'X', b'Z', 0, ..] => Self::Xz,
            // pzstd starts with a frame that is to be skipped.
            [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => Self::Zstd,
            [b'P', b'K', 3, 4, ..] => Self::Zip,
            _ => return None,
        })
    }

    /// Without a `limit` on the unpacked bytes, the default holds.
    pub fn unpack<'a>(self, input: impl Read + 'a, limit: Option<u64>) -> io::Result<impl Read + 'a> {
        let packed = Rc::new(Cell::new(0));
        let input = BufReader::with_capacity(1 << 16, Counted { input, count: packed.clone() });
        let (name, decoder): (_, Box<dyn Read>) = match self {
            Self::Gzip => ("gzip", Box::new(GzipMembers(Some(GzDecoder::new(input))))),
            Self::Bzip2 => ("bzip2", Box::new(bzip2::bufread::MultiBzDecoder::new(input))),
            Self::Xz => {
                let stream = Stream::new_stream_decoder(1 << MAX_WINDOW_LOG, CONCATENATED)?;
                ("xz", Box::new(liblzma::bufread::XzDecoder::new_stream(input, stream)))
            }
            Self::Zstd => {
                let mut decoder = zstd::Decoder::with_buffer(input)?;
                decoder.window_log_max(MAX_WINDOW_LOG)?;
                ("zstd", Box::new(decoder))
            }
            Self::Zip => return Err(io::Error::other("this is a zip archive, not a tape image; unpack it first")),
        };
        Ok(Unpacked { name, decoder, packed, unpacked: 0, limit, failure: None })
    }
}

struct Counted<R> {
    input: R,
    count: Rc<Cell<u64>>,
}

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.input.read(buffer).inspect(|read| self.count.set(self.count.get() + *read as u64))
    }
}

/// Like gzip itself, and unlike the crate's decoder, it takes zeros after a member for padding.
struct GzipMembers<R>(Option<GzDecoder<R>>);

impl<R: BufRead> Read for GzipMembers<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = &mut self.0 {
            if let read @ 1.. = member.read(buffer)? {
                return Ok(read);
            }
            let input = member.get_mut();
            while let zeros @ 1.. = input.fill_buf()?.iter().take_while(|byte| **byte == 0).count() {
                input.consume(zeros);
            }
            let goes_on = !input.fill_buf()?.is_empty();
            self.0 = self.0.take().filter(|_| goes_on).map(|member| GzDecoder::new(member.into_inner()));
        }
        Ok(0)
    }
}

struct Unpacked<'a> {
    name: &'static str,
    decoder: Box<dyn Read + 'a>,
    packed: Rc<Cell<u64>>,
    unpacked: u64,
    limit: Option<u64>,
    /// Not every decoder fails twice.
    failure: Option<(ErrorKind, String)>,
}

impl Read for Unpacked<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let limit = self.limit.unwrap_or(FREE_EXPANSION + self.packed.get() * MAX_RATIO);
        if self.unpacked > limit {
            let problem = format!("it expands past the limit of {limit} bytes; if it should, give a larger --max-size");
            return Err(io::Error::other(problem));
        }
        if let Some((kind, problem)) = &self.failure {
            return Err(io::Error::new(*kind, problem.clone()));
        }
        match self.decoder.read(buffer) {
            Ok(read) => {
                self.unpacked += read as u64;
                Ok(read)
            }
            Err(error) if error.kind() == ErrorKind::Interrupted => Err(error),
            Err(error) => {
                self.failure = Some((error.kind(), format!("its {} stream cannot be unpacked: {error}", self.name)));
                self.read(buffer)
            }
        }
    }
}
