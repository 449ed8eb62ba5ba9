//! One timer for all drives, which sleeps while none has buffered data.

use std::time::Instant;

use parking_lot::{Condvar, Mutex};

#[derive(Default)]
pub struct Timer {
    due: Mutex<Option<Instant>>,
    moved: Condvar,
}

impl Timer {
    /// Makes the timer expire at `time` at the latest.
    pub fn set(&self, time: Instant) {
        let mut due = self.due.lock();
        if due.is_none_or(|due| time < due) {
            *due = Some(time);
            self.moved.notify_one();
        }
    }

    pub fn wait(&self) {
        let mut due = self.due.lock();
        while due.take_if(|due| *due <= Instant::now()).is_none() {
            match *due {
                Some(time) => _ = self.moved.wait_until(&mut due, time),
                None => self.moved.wait(&mut due),
            }
        }
    }
}
