//! LOG SENSE for every device type.

use crate::scsi::spc::{LogPageHeader, LogParameterHeader, LogSense};
use crate::scsi::{Command, Failure, Layout, Nexus, PageCode, Result, big_endian, padded};

pub struct LogPage<D> {
    pub code: PageCode,
    pub read: fn(&D, Nexus) -> Vec<Parameter>,
    /// Is told which parameters reached the reader whole.
    pub delivered: fn(&mut D, Nexus, &[Parameter]),
}

impl<D> LogPage<D> {
    pub const fn new(code: PageCode, read: fn(&D, Nexus) -> Vec<Parameter>) -> Self {
        Self { code, read, delivered: |_, _, _| {} }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum ParameterFormat {
    Counter = 0,
    Text = 1,
    Binary = 3,
}

pub struct Parameter {
    pub code: u16,
    format: ParameterFormat,
    pub value: Vec<u8>,
}

impl Parameter {
    pub fn counter(code: u16, width: usize, count: u64) -> Self {
        Self { code, format: ParameterFormat::Counter, value: big_endian(count, width) }
    }

    /// Counters of the same width, from `first` on.
    pub fn counters(first: u16, width: usize, counts: impl IntoIterator<Item = u64>) -> impl Iterator<Item = Self> {
        (first..).zip(counts).map(move |(code, count)| Self::counter(code, width, count))
    }

    pub fn text(code: u16, width: usize, text: &str) -> Self {
        Self { code, format: ParameterFormat::Text, value: padded(text, width) }
    }

    pub fn binary(code: u16, value: Vec<u8>) -> Self {
        Self { code, format: ParameterFormat::Binary, value }
    }

    fn encode(&self) -> Vec<u8> {
        LogParameterHeader { code: self.code, tsd: true, format_and_linking: self.format as u8 }
            .followed_by(self.value.clone())
    }
}

/// What a write or read error counter page counts.
#[derive(Clone, Copy, Default)]
pub struct ErrorCounters {
    pub bytes: u64,
    pub errors: u64,
}

impl ErrorCounters {
    pub fn since(self, earlier: Self) -> Self {
        Self { bytes: self.bytes - earlier.bytes, errors: self.errors - earlier.errors }
    }

    pub fn page(self) -> Vec<Parameter> {
        // Nothing is ever corrected or retried, so those counters are truly zero.
        let corrected = (0..5).map(|code| Parameter::counter(code, 4, 0));
        let totals = [Parameter::counter(5, 8, self.bytes), Parameter::counter(6, 4, self.errors)];
        corrected.chain(totals).collect()
    }
}

pub fn log_sense<'a, D: 'a>(
    device: &mut D,
    command: &mut Command,
    cdb: LogSense,
    mut pages: impl Iterator<Item = &'a LogPage<D>>,
) -> Result {
    use crate::scsi::log_page::{SUPPORTED_PAGES, SUPPORTED_SUBPAGES};
    let code = PageCode { page: cdb.page, subpage: cdb.subpage };
    let body: Vec<u8> = match code {
        SUPPORTED_PAGES => [code].into_iter().chain(pages.map(|page| page.code)).map(|code| code.page).collect(),
        SUPPORTED_SUBPAGES => {
            let codes = [SUPPORTED_PAGES, code].into_iter().chain(pages.map(|page| page.code));
            codes.flat_map(|code| [code.page, code.subpage]).collect()
        }
        PageCode { page, subpage: PageCode::ALL_SUBPAGES } => {
            pages.find(|known| known.code.page == page).ok_or(Failure::in_cdb(LogSense::page))?;
            vec![page, 0, page, PageCode::ALL_SUBPAGES]
        }
        PageCode { subpage: 0, .. } => read_page(
            device,
            command,
            cdb,
            pages.find(|page| page.code == code).ok_or(Failure::in_cdb(LogSense::page))?,
        )?,
        _ => return Err(Failure::in_cdb(LogSense::subpage)),
    };
    let header = LogPageHeader { spf: code.subpage != 0, page: code.page, subpage: code.subpage };
    command.reply(&header.followed_by(body), cdb.allocation_length)
}

fn read_page<D>(device: &mut D, command: &Command, cdb: LogSense, page: &LogPage<D>) -> Result<Vec<u8>> {
    // There are no thresholds, and `tapeinfo` asks for them when it means the counts.
    const DEFAULT_VALUES: u8 = 0b10;
    let mut parameters = (page.read)(device, command.nexus);
    parameters.retain(|parameter| parameter.code >= cdb.parameter_pointer);
    if parameters.is_empty() {
        return Err(Failure::in_cdb(LogSense::parameter_pointer));
    }
    let room = cdb.allocation_length.min(command.data.room()).saturating_sub(LogPageHeader::LENGTH);
    let (mut body, mut delivered) = (Vec::new(), 0);
    for parameter in &mut parameters {
        if cdb.page_control & DEFAULT_VALUES != 0 && parameter.format == ParameterFormat::Counter {
            parameter.value.fill(0);
        }
        body.extend(parameter.encode());
        delivered += usize::from(body.len() <= room);
    }
    (page.delivered)(device, command.nexus, &parameters[..delivered]);
    Ok(body)
}
