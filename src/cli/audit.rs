//! `audit`.

use std::fs::{self, File};
use std::io::{self, BufReader, Read};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::output::{Result, about, is_standard_stream, print_json, print_line, printable, progress_bar};
use crate::audit::{self, Verdict};
use crate::media::PathContext;

#[derive(clap::Args)]
pub struct Options {
    /// What `record` wrote, or - for standard input
    file: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Also write a page with a timeline
    #[arg(long, value_name = "OUT")]
    html: Option<PathBuf>,
    /// Devices that only one node may write at a time
    #[arg(long, value_name = "DEVICE", value_delimiter = ',')]
    single_writer: Vec<String>,
}

pub fn judge(Options { file: path, json, html, single_writer }: &Options) -> Result {
    let identity = |path: &Path| fs::metadata(path).map(|found| (found.dev(), found.ino())).ok();
    if html.as_deref().and_then(identity).is_some_and(|page| Some(page) == identity(path)) {
        return Err(about(path, "the page would overwrite the recording; give --html another name").into());
    }
    let input: Box<dyn Read> = match is_standard_stream(path) {
        true => Box::new(io::stdin()),
        false => Box::new(progress_bar(fs::metadata(path).at(path)?.len())?.wrap_read(File::open(path).at(path)?)),
    };
    let judged = audit::judge(BufReader::with_capacity(1 << 16, input), single_writer);
    let (verdict, timeline) = judged.map_err(|error| about(path, error))?;
    if let Some(page) = html {
        let title = path.file_name().unwrap_or_default().to_string_lossy();
        fs::write(page, audit::page(&title, &verdict, &timeline)).at(page)?;
    }
    let printed = if *json { print_json(&verdict) } else { print(&verdict) };
    // The exit status must not depend on whether anyone has read that.
    if verdict.safe { printed } else { Err(verdict.summary().into()) }
}

fn print(verdict: &Verdict) -> Result {
    let line = |text: String| print_line(printable(text));
    for finding in &verdict.findings {
        line(finding.heading())?;
        line(format!("  {}", finding.text))?;
        for quote in &finding.events {
            line(format!("    line {}, {}  {}", quote.line, quote.time.strftime("%T%.3f"), quote.text))?;
        }
        print_line(format!("  To change: {}\n", finding.advice))?;
    }
    verdict.fences.iter().try_for_each(|fence| line(fence.words()))?;
    if verdict.safe { line(verdict.summary()) } else { Ok(()) }
}
