//! `cartridge import` and `cartridge export`.

use std::fs::File;
use std::io::{BufReader, BufWriter};
use std::path::{Path, PathBuf};

use super::blank::{Blank, longest_block};
use super::output::{Result, about, print_line, printable, progress_bar};
use crate::device::models::CartridgeKind;
use crate::media::image::{Format, Reader, Writer};
use crate::media::{CartridgeStore, Directory, HostDirectory, Name, PathContext, image};

const BUFFER: usize = 1 << 20;

#[derive(clap::Args)]
pub struct Import {
    file: PathBuf,
    barcode: Name,
    #[command(flatten)]
    blank: Blank,
    /// [default: by the file's extension]
    #[arg(long, ignore_case = true)]
    format: Option<Format>,
}

#[derive(clap::Args)]
pub struct Export {
    pub barcode: Name,
    file: PathBuf,
    /// [default: by the file's extension]
    #[arg(long, ignore_case = true)]
    format: Option<Format>,
    /// Needed if the cartridge has several
    #[arg(long, value_name = "N")]
    partition: Option<usize>,
}

pub fn import(store: &CartridgeStore, options: &Import) -> Result {
    let Import { file: path, barcode, blank, .. } = options;
    let kind = CartridgeKind { cleaning: false, ..blank.kind(barcode)? };
    let file = File::open(path).at(path)?;
    let size = file.metadata().at(path)?.len();
    let (format, bar) = (format_of(path, options.format)?, progress_bar(size)?);
    let input = BufReader::with_capacity(BUFFER, bar.wrap_read(file));
    let mut reader = Reader::new(format, input, longest_block(kind.medium));
    let totals = store.create_filled(barcode, &blank.label(kind)?, |cartridge| image::import(&mut reader, cartridge));
    drop(bar);
    print_line(format!("made {barcode}: {}", totals.map_err(|error| about(path, error))?))?;
    match size.saturating_sub(reader.offset()) {
        0 => Ok(()),
        rest => print_line(format!("the {rest} bytes after the end-of-medium marker were left out")),
    }
}

pub fn export(store: &CartridgeStore, options: &Export) -> Result {
    let Export { barcode, file: path, .. } = options;
    let format = format_of(path, options.format)?;
    if path.symlink_metadata().is_ok() {
        return Err(about(path, "the file exists already; move it away or choose another name").into());
    }
    let mut cartridge = store.open(barcode)?;
    let count = cartridge.partitions.len();
    let partition = options.partition.or((count == 1).then_some(0)).and_then(|n| cartridge.partitions.get_mut(n));
    let partition = partition.ok_or_else(|| format!("give --partition, from 0 to {}, for {barcode}", count - 1))?;

    // The image gets its name only when it is whole.
    let directory = std::path::absolute(path).at(path)?.with_file_name("");
    let draft = tempfile::Builder::new().prefix("unfinished-export-").tempfile_in(&directory).at(path)?;
    let bar = progress_bar(partition.end().offset)?;
    let writer = Writer::new(format, BufWriter::with_capacity(BUFFER, draft.as_file()));
    let totals = image::export(partition, writer, &|bytes| bar.inc(bytes)).map_err(|error| about(path, error))?;
    draft.as_file().sync_all().at(path)?;
    draft.persist_noclobber(path).at(path)?;
    HostDirectory(directory).sync()?;
    drop(bar);
    print_line(format!("wrote {}: {totals}", printable(path.display())))
}

fn format_of(path: &Path, given: Option<Format>) -> Result<Format> {
    let unknown = || about(path, "the name ends in neither .tap nor .aws; give --format simh or --format aws");
    Ok(given.or_else(|| Format::from_extension(path)).ok_or_else(unknown)?)
}
