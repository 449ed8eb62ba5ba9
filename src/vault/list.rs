//! What a vault holds, beside what is here.

use serde::Serialize;

use super::bucket::Bucket;
use super::error::{Error, Result};
use super::get::base;
use super::manifest::{MANIFESTS, Manifest};
use super::parallel;
use crate::media::{self, CartridgeStore, Name, Version};

/// The field names are the documented JSON.
#[derive(Serialize)]
pub struct Entry {
    pub barcode: Name,
    pub model: Name,
    pub used: u64,
    pub capacity: u64,
    pub worm: bool,
    pub version: u64,
    pub time: jiff::Timestamp,
    /// How the cartridge of that barcode here stands to it.
    pub local: &'static str,
}

/// One unreadable manifest hides no other.
pub fn list(bucket: &Bucket, store: &CartridgeStore) -> Result<(Vec<Entry>, Vec<Error>)> {
    let mut barcodes: Vec<Name> = Vec::new();
    bucket.list(MANIFESTS, |object| barcodes.extend(object.key.parse()))?;
    barcodes.sort();
    let read = parallel::map(&barcodes, |barcode| match Manifest::read(bucket, barcode) {
        Ok(manifest) => Ok((manifest.version.map(|version| entry(store, barcode, version)), None)),
        Err(problem @ (Error::Damaged { .. } | Error::NewerFormat { .. })) => Ok((None, Some(problem))),
        Err(error) => Err(error),
    })?;
    let (entries, problems): (Vec<_>, Vec<_>) = read.into_iter().unzip();
    Ok((entries.into_iter().flatten().collect(), problems.into_iter().flatten().collect()))
}

fn entry(store: &CartridgeStore, barcode: &Name, stored: Version) -> Entry {
    let (local, label) = (compare(store, barcode, &stored).unwrap_or("unreadable"), &stored.summary.label);
    let (model, used, capacity) = (label.model.clone(), stored.summary.used(), label.formatted_capacity());
    Entry {
        barcode: barcode.clone(),
        model,
        used,
        capacity,
        worm: label.worm,
        version: stored.number,
        time: stored.time,
        local,
    }
}

fn compare(store: &CartridgeStore, barcode: &Name, stored: &Version) -> media::Result<&'static str> {
    if store.find(barcode).is_err() {
        return Ok("absent");
    }
    let (summary, receipt) = (store.summary(barcode)?, store.receipt(barcode)?);
    let Some(base) = base(&receipt, Some(stored)).filter(|base| stored.follows(base)) else { return Ok("unrelated") };
    Ok(match (summary.is_unchanged_since(&base.summary), base.id == stored.id) {
        _ if receipt.evicted => "evicted",
        (true, true) => "current",
        (true, false) => "older",
        (false, true) => "newer",
        (false, false) => "diverged",
    })
}
