//! Finds out whether a store honours conditional writes. Many ignore them, and answer that all is well.

use super::bucket::{Bucket, Condition};
use super::error::{Error, Result};
use crate::media::{PathContext, random};

/// A store that has passed.
pub struct Conditional<'a> {
    pub bucket: &'a Bucket,
    /// Some want an ETag back without its quotes.
    wants_bare_etags: bool,
}

pub fn random_id() -> Result<String> {
    Ok(hex::encode(random::<16>().at("getrandom".as_ref())?))
}

impl<'a> Conditional<'a> {
    pub fn probe(bucket: &'a Bucket) -> Result<Self> {
        let key = format!("probes/{}", random_id()?);
        // It may have been made by a try whose reply was lost, so only what it holds counts.
        bucket.put_bytes(&key, b"first", Condition::Absent)?;
        let outcome = Self::try_on(bucket, &key);
        if !matches!(outcome, Err(Error::Store { .. })) {
            _ = bucket.delete(&key);
        }
        outcome
    }

    fn try_on(bucket: &'a Bucket, key: &str) -> Result<Self> {
        let wrong_etag = format!("\"{}\"", "0".repeat(32));
        bucket.put_bytes(key, b"wrong", Condition::Absent)?;
        bucket.put_bytes(key, b"wrong", Condition::Matches(&wrong_etag))?;
        let first = bucket.get_bytes(key)?.filter(|(bytes, _)| bytes == b"first");
        let (_, etag) = first.ok_or(Error::Unconditional("ignores conditional writes"))?;
        for store in [false, true].map(|wants_bare_etags| Self { bucket, wants_bare_etags }) {
            if store.replace(key, b"second", Some(&etag))? {
                return Ok(store);
            }
        }
        Err(Error::Unconditional("refuses conditional writes that it should take"))
    }

    /// Writes the object if it still has this ETag, or without one if there is none. Returns whether it has `bytes` then.
    /// So they must be like no other writer's.
    pub fn replace(&self, key: &str, bytes: &[u8], etag: Option<&str>) -> Result<bool> {
        let etag = etag.map(|etag| if self.wants_bare_etags { etag.trim_matches('"') } else { etag });
        Ok(self.bucket.put_bytes(key, bytes, etag.map_or(Condition::Absent, Condition::Matches))?
            || self.bucket.get_bytes(key)?.is_some_and(|(stored, _)| stored == bytes))
    }
}
