//! One partition of a cartridge: a sequence of blocks and filemarks in a data file, and its index.

mod commit;
mod data_file;
mod index;
mod open;
mod position;
mod read;
mod record;
mod repair;
mod scan;
mod state;
mod write;

pub use commit::{Commit, RECORDS_START};
pub use data_file::file_names;
pub use index::ENTRY;
pub use position::Position;
pub use read::{Object, Record};
pub use state::Partition;
