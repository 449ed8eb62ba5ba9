//! AES-256-GCM for blocks. The ciphertext is followed by the key's labels, their lengths, the
//! nonce and the tag.

use std::io;
use std::mem::MaybeUninit;

use ring::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use ring::error::Unspecified;
use zeroize::{Zeroize, Zeroizing};

use super::block::Block;
use super::random::random;

const NONCE: usize = 12;
const TAG: usize = 16;
const TRAILER: usize = 2 + NONCE + TAG;

/// What a host says about a key, stored in the clear with each block.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct KeyLabels {
    pub unauthenticated: Vec<u8>,
    pub authenticated: Vec<u8>,
}

/// A key. It is wiped when dropped, and expanded only for the time of one block, since `ring` wipes nothing.
pub struct Cipher(Zeroizing<[u8; 32]>);

impl Cipher {
    pub fn new(key: &[u8]) -> Option<Self> {
        Some(Self(Zeroizing::new(key.try_into().ok()?)))
    }

    fn with_schedule<T>(&self, work: impl FnOnce(&LessSafeKey) -> Result<T, Unspecified>) -> Result<T, Unspecified> {
        let mut schedule = MaybeUninit::uninit();
        let outcome = work(schedule.write(LessSafeKey::new(UnboundKey::new(&AES_256_GCM, &*self.0)?)));
        schedule.zeroize();
        outcome
    }
}

/// The parts of an encrypted payload.
struct Envelope {
    ciphertext_length: usize,
    labels: KeyLabels,
    nonce: [u8; NONCE],
    tag: [u8; TAG],
}

impl Envelope {
    fn parse(payload: &[u8]) -> Option<Self> {
        let (rest, trailer) = payload.split_last_chunk::<TRAILER>()?;
        let (rest, authenticated) = rest.split_at(rest.len().checked_sub(trailer[1].into())?);
        let (rest, unauthenticated) = rest.split_at(rest.len().checked_sub(trailer[0].into())?);
        Some(Self {
            ciphertext_length: rest.len(),
            labels: KeyLabels { unauthenticated: unauthenticated.to_vec(), authenticated: authenticated.to_vec() },
            nonce: *trailer[2..].first_chunk()?,
            tag: *trailer.last_chunk()?,
        })
    }
}

impl Block {
    /// Each label is at most 255 bytes long.
    pub fn encrypt(&mut self, cipher: &Cipher, labels: &KeyLabels) -> io::Result<()> {
        let nonce = random::<NONCE>()?;
        let (unique, aad) = (Nonce::assume_unique_for_key(nonce), Aad::from(&labels.authenticated));
        let tag = cipher
            .with_schedule(|key| key.seal_in_place_separate_tag(unique, aad, self.payload_mut()))
            .map_err(|_| io::Error::other("the block is too long to encrypt"))?;
        let (first, second) = (&labels.unauthenticated[..], &labels.authenticated[..]);
        for part in [first, second, &[first.len() as u8, second.len() as u8], &nonce, tag.as_ref()] {
            self.record.extend(part);
        }
        self.encrypted = true;
        Ok(())
    }

    /// Undoes `encrypt`. Returns whether the key was the right one.
    #[must_use]
    pub fn decrypt(&mut self, cipher: &Cipher) -> bool {
        let Some(envelope) = Envelope::parse(self.payload()) else {
            return false;
        };
        self.resize_payload(envelope.ciphertext_length);
        self.encrypted = false;
        let (nonce, aad) = (Nonce::assume_unique_for_key(envelope.nonce), Aad::from(&envelope.labels.authenticated));
        let (tag, ciphertext) = (envelope.tag.into(), self.payload_mut());
        cipher.with_schedule(|key| key.open_in_place_separate_tag(nonce, aad, tag, ciphertext, 0..).map(drop)).is_ok()
    }

    pub fn key_labels(&self) -> KeyLabels {
        Envelope::parse(self.payload()).map_or_else(KeyLabels::default, |envelope| envelope.labels)
    }
}
