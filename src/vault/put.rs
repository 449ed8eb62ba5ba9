//! Storing a cartridge: first the chunks that the vault lacks, and then the manifest, unless another has come first.

use std::collections::HashMap;
use std::fs::File;

use super::bucket::Bucket;
use super::chunks::Piece;
use super::error::{Error, Result};
use super::get::{base, verify};
use super::manifest::{Chunk, Manifest, chunk_folder};
use super::parallel::{self, Progress};
use super::probe::{Conditional, random_id};
use crate::media::{Name, PathContext, Receipt, Summary, Transit, Version};

const CHUNK: u64 = 32 << 20;
/// A stream that would have more gets larger ones, so that a manifest stays small. S3 takes up to 5 GB.
const MAX_CHUNKS: u64 = 1 << 15;
/// A collection that comes between makes a put start over.
const MAX_ROUNDS: usize = 3;

#[derive(Clone, Copy, Default)]
pub struct PutOptions {
    /// Free the records here, once they have been read back from the store.
    pub evict: bool,
    /// Send every chunk again.
    pub repair: bool,
}

/// Returns the version, and how many bytes had to be sent.
pub fn put(bucket: &Bucket, transit: &Transit, options: PutOptions, progress: &dyn Progress) -> Result<(Version, u64)> {
    let Transit { store, barcode, .. } = *transit;
    store.find(barcode).and_then(|()| transit.expect_writable())?;
    let receipt = store.receipt(barcode)?;
    if let Some(version) = receipt.version.as_ref().filter(|_| receipt.evicted && !options.repair) {
        let stored = Manifest::read(bucket, barcode)?.version.ok_or_else(|| Error::Missing(barcode.clone()))?;
        check_successor(barcode, Some(version), Some(&stored))?;
        return Ok(transit.evict().map(|()| (stored, 0))?);
    }
    // Its lock keeps it still.
    let (_cartridge, summary) = (store.open(barcode)?, store.summary(barcode)?);
    let (version, sent) = publish(&Conditional::probe(bucket)?, transit, summary, options, progress)?;
    if options.evict {
        let (stored, damage) = verify(bucket, barcode, progress)?;
        damage.into_iter().next().map_or(Ok(()), Err)?;
        check_successor(barcode, Some(&version), Some(&stored))?;
        transit.evict()?;
    }
    Ok((version, sent))
}

/// Only a copy of what the vault has may take its place.
fn check_successor(barcode: &Name, base: Option<&Version>, stored: Option<&Version>) -> Result {
    match (base, stored) {
        (_, None) => Ok(()),
        (Some(base), Some(stored)) if base.id == stored.id => Ok(()),
        (Some(base), Some(stored)) if stored.follows(base) => {
            Err(Error::Newer { barcode: barcode.clone(), number: stored.number })
        }
        _ => Err(Error::Unrelated(barcode.clone())),
    }
}

fn publish(
    store: &Conditional,
    transit: &Transit,
    summary: Summary,
    options: PutOptions,
    progress: &dyn Progress,
) -> Result<(Version, u64)> {
    let (barcode, mut receipt, mut sent) = (transit.barcode, transit.store.receipt(transit.barcode)?, 0);
    for _ in 0..MAX_ROUNDS {
        let mut manifest = Manifest::read(store.bucket, barcode)?;
        let base = base(&receipt, manifest.version.as_ref()).cloned();
        check_successor(barcode, base.as_ref(), manifest.version.as_ref())?;
        let (streams, bytes) = upload(store.bucket, transit, &summary, &manifest, options, progress)?;
        sent += bytes;
        let is_same =
            |one: &Vec<Chunk>, other: &Vec<Chunk>| one.iter().map(Chunk::name).eq(other.iter().map(Chunk::name));
        let version = match manifest.version.take() {
            Some(stored)
                if summary.is_unchanged_since(&stored.summary)
                    && streams.iter().zip(&manifest.streams).all(|(new, old)| is_same(new, old)) =>
            {
                stored
            }
            stored => {
                let version = successor(stored, summary.clone())?;
                receipt.update(|receipt| (receipt.version, receipt.pending) = (base, Some(version.clone())))?;
                (manifest.version, manifest.streams) = (Some(version.clone()), streams);
                if !manifest.write(store)? {
                    continue;
                }
                version
            }
        };
        receipt
            .update(|receipt| *receipt = Receipt { version: Some(version.clone()), pending: None, evicted: false })?;
        return Ok((version, sent));
    }
    Err(Error::Contended(barcode.clone()))
}

fn successor(stored: Option<Version>, summary: Summary) -> Result<Version> {
    let id = random_id()?;
    let (lineage, number) = stored.map_or((id.clone(), 1), |stored| (stored.lineage, stored.number + 1));
    Ok(Version { id, lineage, number, time: jiff::Timestamp::now(), summary })
}

/// Returns each stream's chunks, and how many bytes were sent.
fn upload(
    bucket: &Bucket,
    transit: &Transit,
    summary: &Summary,
    manifest: &Manifest,
    options: PutOptions,
    progress: &dyn Progress,
) -> Result<(Vec<Vec<Chunk>>, u64)> {
    let (mut present, mut files) = (HashMap::new(), Vec::new());
    if !options.repair {
        bucket.list(&chunk_folder(transit.barcode), |object| _ = present.insert(object.key, object.size))?;
    }
    for (name, bytes) in summary.streams() {
        let path = transit.directory().join(name);
        files.push((File::open(&path).at(&path)?, path, bytes));
    }
    // Each with its stream, and the chunk that was in its place. Those places are kept, so an append changes none.
    let mut pieces: Vec<(usize, Piece, Option<&Chunk>)> = Vec::new();
    for (stream, (file, path, bytes)) in files.iter().enumerate() {
        let (mut offset, mut earlier) = (bytes.start, manifest.streams.get(stream).into_iter().flatten());
        while offset < bytes.end {
            let old = earlier.next().filter(|old| (1..=bytes.end - offset).contains(&old.size));
            let size = old
                .map_or(CHUNK.max((bytes.end / MAX_CHUNKS).next_power_of_two() / 2).min(bytes.end - offset), |old| {
                    old.size
                });
            pieces.push((stream, Piece { file, path, offset, size }, old));
            offset += size;
        }
    }
    progress.expect(pieces.iter().map(|(_, piece, _)| piece.size).sum());
    let chunks = parallel::map(&pieces, |&(stream, piece, old)| {
        let new = Chunk { epoch: manifest.epoch, size: piece.size, sha256: piece.sha256()? };
        let chunk = old.copied().filter(|old| old.sha256 == new.sha256).unwrap_or(new);
        let is_needed = present.get(&chunk.name()) != Some(&chunk.size);
        is_needed.then(|| piece.send(bucket, transit.barcode, &chunk)).transpose()?;
        progress.advance(chunk.size);
        Ok((stream, chunk, if is_needed { chunk.size } else { 0 }))
    })?;
    let mut streams = vec![Vec::new(); files.len()];
    chunks.iter().for_each(|(stream, chunk, _)| streams[*stream].push(*chunk));
    Ok((streams, chunks.iter().map(|(_, _, sent)| sent).sum()))
}
