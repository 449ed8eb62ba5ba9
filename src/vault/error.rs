//! What can go wrong with a vault. No message has a signed URL or a key in it.

use crate::media::{self, Name};

pub type Result<T = ()> = std::result::Result<T, Error>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Media(#[from] media::Error),
    #[error(
        "there are no keys for the vault; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or put them under [{0}] in AWS's credentials file"
    )]
    NoKeys(String),
    #[error("{0}")]
    Settings(String),
    #[error("{object}: {problem}")]
    Store { object: String, problem: String },
    #[error("{object} is damaged: {problem}")]
    Damaged { object: String, problem: &'static str },
    #[error("{object} has format version {version}, which is newer than this release reads; upgrade vhost-tape")]
    NewerFormat { object: String, version: u32 },
    #[error("the store {0}, so two hosts could overwrite each other's tapes there; it cannot be a vault")]
    Unconditional(&'static str),
    #[error("cartridge {0} is not in the vault")]
    Missing(Name),
    #[error(
        "the vault has a newer {barcode}, version {number}, which another host put there; `vault get` it, \
         after keeping any changes here with `cartridge copy` and `cartridge delete`"
    )]
    Newer { barcode: Name, number: u64 },
    #[error(
        "the vault's {0} was not made from the one here; give one of them another barcode with `cartridge copy`, or delete one"
    )]
    Unrelated(Name),
    #[error("{0} has data here that the vault lacks; `vault put` it, or keep it with `cartridge copy` and delete it")]
    LocalChanges(Name),
    #[error("others keep changing {0} in the vault; try again")]
    Contended(Name),
    #[error("the transfer is no longer wanted")]
    Cancelled,
}
