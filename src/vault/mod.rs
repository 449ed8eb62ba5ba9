//! Cartridges in an S3 store. `docs/vault.md` describes the objects.

mod bucket;
mod chunks;
mod collect;
mod credentials;
mod error;
mod get;
mod http;
mod list;
mod manifest;
mod parallel;
mod probe;
mod put;
mod settings;

pub use bucket::Bucket;
pub use collect::{collect, delete};
pub use error::Error;
pub use get::{get, verify};
pub use list::{Entry, list};
pub use parallel::Progress;
pub use put::{PutOptions, put};
pub use settings::{Location, Settings};
