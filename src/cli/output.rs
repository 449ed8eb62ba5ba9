//! Printing that is safe for terminals and pipes.

use std::fmt::Display;
use std::io::Write;
use std::path::Path;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;

pub type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

/// Colours are dropped unless the output is a terminal.
pub fn print_line(text: impl Display) -> Result {
    Ok(writeln!(anstream::stdout(), "{text}")?)
}

pub fn print_json(value: &impl Serialize) -> Result {
    print_line(serde_json::to_string_pretty(value)?)
}

/// Spells out control codes, so that foreign text can neither steer a terminal nor fake a line.
pub fn printable(text: impl Display) -> String {
    let spell = |c: char| if c.is_control() { c.escape_default().to_string() } else { c.to_string() };
    text.to_string().chars().map(spell).collect()
}

/// Rows with their columns aligned.
pub fn table<const N: usize>(rows: &[[String; N]]) -> Vec<String> {
    let widths: [usize; N] = std::array::from_fn(|column| rows.iter().map(|row| row[column].len()).max().unwrap_or(0));
    let line = |row: &[String; N]| {
        let cells: Vec<String> = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}")).collect();
        cells.join("  ").trim_end().to_owned()
    };
    rows.iter().map(line).collect()
}

/// A bar for so many bytes on standard error, drawn only if that is a terminal.
pub fn progress_bar(bytes: u64) -> Result<ProgressBar> {
    let style = ProgressStyle::with_template("{wide_bar} {decimal_bytes} of {decimal_total_bytes}, {eta} left")?;
    Ok(ProgressBar::new(bytes).with_style(style).with_finish(ProgressFinish::AndClear))
}

pub fn about(path: &Path, problem: impl Display) -> String {
    format!("{}: {problem}", path.display())
}

pub fn is_standard_stream(path: &Path) -> bool {
    path.as_os_str() == "-"
}
