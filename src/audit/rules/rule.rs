//! What every rule is given.

use std::rc::Rc;

use crate::audit::recording::Entry;
use crate::audit::verdict::Breach;
use crate::bus::ReservationsReport;

/// An event on the device, or a boot of any initiator.
pub struct Moment<'a> {
    pub entry: &'a Rc<Entry>,
    pub before: &'a ReservationsReport,
    /// Those whose preemption this event completes.
    pub fenced: &'a [String],
}

impl Moment<'_> {
    /// Whether the initiator has been cut off from what it was doing.
    pub fn ends_the_work_of(&self, vm: &str) -> bool {
        self.entry.is_boot() && self.entry.sender() == vm || self.fenced.iter().any(|victim| victim == vm)
    }
}

pub trait Rule {
    fn observe(&mut self, moment: &Moment, report: &mut dyn FnMut(Breach));
}
