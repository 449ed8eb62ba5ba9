//! Rebuilding the index.

use super::index::Index;
use super::scan;
use super::state::Partition;
use crate::media::directory::scratch_file;
use crate::media::error::Result;

impl Partition {
    pub fn rebuild_index(&mut self) -> Result {
        self.sync()?;
        if self.is_read_only {
            self.index = Index::new(scratch_file()?, self.data.salt, 0);
        }
        let (index, end) = (&mut self.index, self.end);
        index.keep(0);
        let mut push = |at| index.push(at);
        let rebuilt = scan::scan(&self.data, Some(end), &mut push)
            .and_then(|reached| scan::bridge(reached, end, &mut push))
            .and_then(|()| index.sync());
        index.assume(end.object);
        rebuilt.inspect(|()| self.note_repair("a damaged index"))
    }

    pub(super) fn note_repair(&mut self, repair: &'static str) {
        if !self.repairs.contains(&repair) {
            log::warn!("{}: made good {repair}", self.data.path.display());
            self.repairs.push(repair);
        }
    }
}
