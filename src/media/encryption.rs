//! AES-256-GCM for blocks. The ciphertext is followed by the key's labels, their lengths, the
//! nonce and the tag.

use std::io;

use aes_gcm::{AeadInOut, Aes256Gcm, KeyInit};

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

/// An expanded key. It is wiped when dropped.
pub struct Cipher(Aes256Gcm);

impl Cipher {
    pub fn new(key: &[u8]) -> Option<Self> {
        Aes256Gcm::new_from_slice(key).ok().map(Self)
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
        let tag = (cipher.0)
            .encrypt_inout_detached(&nonce.into(), &labels.authenticated, self.payload_mut().into())
            .map_err(|_| io::Error::other("the block is too long to encrypt"))?;
        let (first, second) = (&labels.unauthenticated[..], &labels.authenticated[..]);
        for part in [first, second, &[first.len() as u8, second.len() as u8], &nonce, &tag] {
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
        let (nonce, tag) = (envelope.nonce.into(), envelope.tag.into());
        (cipher.0)
            .decrypt_inout_detached(&nonce, &envelope.labels.authenticated, self.payload_mut().into(), &tag)
            .is_ok()
    }

    pub fn key_labels(&self) -> KeyLabels {
        Envelope::parse(self.payload()).map_or_else(KeyLabels::default, |envelope| envelope.labels)
    }
}
