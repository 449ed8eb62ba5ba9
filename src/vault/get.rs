//! Bringing a cartridge back, and checking one where it is.

use std::fs::{self, File};
use std::os::unix::fs::OpenOptionsExt;

use super::bucket::Bucket;
use super::chunks::{Piece, fetch};
use super::error::{Error, Result};
use super::manifest::{Chunk, Manifest};
use super::parallel::{self, Progress};
use crate::media::{CartridgeStore, Name, PathContext, Receipt, Transit, Version};

/// The version that a copy here was last equal to, given what the vault has now.
pub fn base<'a>(receipt: &'a Receipt, stored: Option<&Version>) -> Option<&'a Version> {
    let has_arrived = |pending: &&Version| stored.is_some_and(|stored| stored.id == pending.id);
    receipt.pending.as_ref().filter(has_arrived).or(receipt.version.as_ref())
}

/// Returns whether the cartridge here is that version already. Fails if it has anything that would be lost.
fn check_replaceable(store: &CartridgeStore, barcode: &Name, stored: &Version) -> Result<bool> {
    let (summary, receipt) = (store.summary(barcode)?, store.receipt(barcode)?);
    match base(&receipt, Some(stored)) {
        Some(base) if summary.is_unchanged_since(&base.summary) && stored.follows(base) => {
            Ok(base.id == stored.id && !receipt.evicted)
        }
        _ if summary.is_blank() => Ok(false),
        _ if receipt.evicted => Err(Error::Unrelated(barcode.clone())),
        _ => Err(Error::LocalChanges(barcode.clone())),
    }
}

/// Returns the version, and how many bytes had to be fetched. `None` if it was here already.
pub fn get(bucket: &Bucket, transit: &Transit, progress: &dyn Progress) -> Result<(Version, Option<u64>)> {
    let Transit { store, barcode, .. } = *transit;
    let manifest = Manifest::read(bucket, barcode)?;
    let version = manifest.version.clone().ok_or_else(|| Error::Missing(barcode.clone()))?;
    if transit.directory().exists() {
        if check_replaceable(store, barcode, &version)? {
            return Ok((version, None));
        }
        transit.expect_writable().and_then(|()| store.expect_unlocked(barcode))?;
    }
    let fetched = download(bucket, transit, &manifest, &version, progress)?;
    transit.install(&version, || check_replaceable(store, barcode, &version).map(drop))?;
    Ok((version, Some(fetched)))
}

fn download(
    bucket: &Bucket,
    transit: &Transit,
    manifest: &Manifest,
    version: &Version,
    progress: &dyn Progress,
) -> Result<u64> {
    let (draft, mut files) = (transit.draft()?, Vec::new());
    for (name, bytes) in version.summary.streams() {
        let path = draft.join(&name);
        // An earlier version has most of the chunks of one that was appended to.
        if !path.exists() {
            _ = fs::copy(transit.directory().join(name), &path);
        }
        let file =
            File::options().read(true).write(true).create(true).truncate(false).mode(0o600).open(&path).at(&path)?;
        files.push((file.metadata().at(&path)?.len(), file, path, bytes));
    }
    // Each with whether it may be in its place already.
    let mut pieces: Vec<(Piece, &Chunk, bool)> = Vec::new();
    for ((left, file, path, bytes), chunks) in files.iter().zip(&manifest.streams) {
        chunks.iter().fold(bytes.start, |offset, chunk| {
            pieces.push((Piece { file, path, offset, size: chunk.size }, chunk, offset + chunk.size <= *left));
            offset + chunk.size
        });
    }
    progress.expect(manifest.chunks().map(|chunk| chunk.size).sum());
    let fetched = parallel::map(&pieces, |&(piece, chunk, may_be_there)| {
        if may_be_there && piece.sha256()? == chunk.sha256 {
            progress.advance(chunk.size);
            return Ok(0);
        }
        fetch(bucket, transit.barcode, chunk, Some(piece), progress)?;
        // While the others fetch, so that the last sync is short.
        Ok(piece.file.sync_data().at(piece.path).map(|()| chunk.size)?)
    })?;
    files
        .iter()
        .try_for_each(|(_, file, path, bytes)| file.set_len(bytes.end).and_then(|()| file.sync_all()).at(path))?;
    Ok(fetched.iter().sum())
}

/// Reads every byte in the store. Returns the objects that are damaged or missing.
pub fn verify(bucket: &Bucket, barcode: &Name, progress: &dyn Progress) -> Result<(Version, Vec<Error>)> {
    let manifest = Manifest::read(bucket, barcode)?;
    let version = manifest.version.clone().ok_or_else(|| Error::Missing(barcode.clone()))?;
    let chunks: Vec<&Chunk> = manifest.chunks().collect();
    progress.expect(chunks.iter().map(|chunk| chunk.size).sum());
    let damage = parallel::map(&chunks, |chunk| match fetch(bucket, barcode, chunk, None, progress) {
        Err(damaged @ Error::Damaged { .. }) => Ok(Some(damaged)),
        outcome => outcome.map(|()| None),
    })?;
    Ok((version, damage.into_iter().flatten().collect()))
}
