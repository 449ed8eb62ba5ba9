//! What a command has done to the medium, for those who judge a recording. The field names are the documented JSON.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Action {
    /// A changer's moves count too.
    Write,
    Read,
    Position,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Activity {
    pub action: Action,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tape: Option<TapeActivity>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct TapeActivity {
    pub moved: bool,
    /// It has written or read a block, and no filemark after it.
    pub in_file: bool,
}

impl Activity {
    pub(super) const WRITE: Self = Self { action: Action::Write, tape: None };
}
