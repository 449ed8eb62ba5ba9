//! mhvtl's `device.conf` and `library_contents`, as they are written.

use std::collections::BTreeMap;

use crate::media::{Name, PlaceKind};

/// A line's number, and what is wrong there.
pub type LineError = (usize, String);

/// The most of any kind of element that one of our changers has.
const MAX_ELEMENTS: u32 = 10_000;

/// A `Library:` or a `Drive:`.
pub struct Record {
    pub is_library: bool,
    pub id: u32,
    pub channel: u32,
    pub target: u32,
    pub lun: u32,
    /// Of a drive: its library, and its number there.
    pub slot: Option<(u32, u32)>,
    /// By their keys in lower case.
    pub values: BTreeMap<String, String>,
}

impl Record {
    pub fn value(&self, key: &str) -> &str {
        self.values.get(key).map_or("", String::as_str)
    }
}

/// The lines that count, numbered from 1.
fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    (1..).zip(text.lines().map(str::trim)).filter(|(_, line)| !line.is_empty() && !line.starts_with('#'))
}

/// The decimal numbers that follow the `names`, as in `Drive: 11 CHANNEL: 00`.
fn numbers<const N: usize>(line: &str, names: [&str; N]) -> Option<[u32; N]> {
    let mut words = line.split([' ', '\t', ':']).filter(|word| !word.is_empty());
    let mut next =
        |name: &str| words.next().filter(|word| word.eq_ignore_ascii_case(name)).and(words.next())?.parse().ok();
    names.iter().map(|name| next(name)).collect::<Option<Vec<u32>>>()?.try_into().ok()
}

pub fn parse_devices(text: &str) -> Result<Vec<Record>, LineError> {
    let mut records: Vec<Record> = Vec::new();
    for (number, line) in lines(text) {
        let wrong = |expected: &str| (number, format!("expected {expected}"));
        let (key, value) = line.split_once(':').ok_or_else(|| wrong("`Key: value`"))?;
        match (key.trim().to_ascii_lowercase(), records.last_mut()) {
            (kind, _) if kind == "library" || kind == "drive" => {
                let head = numbers(line, [&kind, "channel", "target", "lun"]);
                let [id, channel, target, lun] =
                    head.ok_or_else(|| wrong("a line like `Drive: 11 CHANNEL: 0 TARGET: 1 LUN: 0`"))?;
                if records.iter().any(|earlier| earlier.id == id) {
                    return Err((number, format!("the number {id} is taken already")));
                }
                records.push(Record {
                    is_library: kind == "library",
                    id,
                    channel,
                    target,
                    lun,
                    slot: None,
                    values: BTreeMap::new(),
                });
            }
            (key, Some(record)) if key == "library id" => {
                let place = numbers(&format!("id {value}"), ["id", "slot"]);
                record.slot = Some(place.ok_or_else(|| wrong("a line like `Library ID: 10 Slot: 1`"))?.into());
            }
            (key, Some(record)) => _ = record.values.insert(key, value.trim().to_owned()),
            (_, None) => {}
        }
    }
    Ok(records)
}

#[derive(Default)]
pub struct Contents {
    pub slots: u16,
    pub mail_slots: u16,
    /// Each with its place and that place's number. One in the picker has none.
    pub cartridges: Vec<(Name, Option<(PlaceKind, u16)>)>,
}

pub fn parse_contents(text: &str) -> Result<Contents, LineError> {
    let mut contents = Contents::default();
    for (number, line) in lines(text) {
        let wrong = || (number, "expected a line like `Slot 1: BARCODE`".to_owned());
        let (element, rest) = line.split_once(':').ok_or_else(wrong)?;
        let word = element.split_whitespace().next().unwrap_or_default().to_ascii_lowercase();
        let kind = match word.as_str() {
            "version" => continue,
            "slot" => Some(PlaceKind::Slot),
            "map" => Some(PlaceKind::MailSlot),
            "drive" => Some(PlaceKind::Drive),
            "picker" => None,
            _ => return Err(wrong()),
        };
        let index = match numbers(element, [&word]).ok_or_else(wrong)? {
            [index @ 1..=MAX_ELEMENTS] => index as u16,
            _ => return Err((number, format!("elements count from 1 to {MAX_ELEMENTS}"))),
        };
        match kind {
            Some(PlaceKind::Slot) => contents.slots = contents.slots.max(index),
            Some(PlaceKind::MailSlot) => contents.mail_slots = contents.mail_slots.max(index),
            _ => {}
        }
        if let Some(barcode) = rest.split_whitespace().next().filter(|word| !word.starts_with('#')) {
            let barcode = barcode.parse().map_err(|error| (number, format!("{error}")))?;
            contents.cartridges.push((barcode, kind.map(|kind| (kind, index))));
        }
    }
    Ok(contents)
}
