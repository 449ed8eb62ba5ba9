//! The shared bus: nexuses, addressing, admission, task sets, resets, faults and the event stream.

mod admission;
mod command_set;
mod events;
mod faults;
mod initiator;
mod names;
mod primary;
mod report;
mod reservation_commands;
mod router;
mod runtime_attributes;
mod saved_keys;
mod session;
mod task;
mod task_manager;
mod task_set;
#[cfg(test)]
mod tests;
mod unit;

pub use events::{Event, EventKind, Filter};
pub use faults::{Effect, Fault};
pub use initiator::{Departure, Initiator, InitiatorState, Policy};
pub use report::{BusReport, DeviceReport, VmReport};
pub use router::{Bus, Topology};
pub use session::{Function, LifecycleEvent, Session};
pub use task::Request;
pub use unit::{Address, LogicalUnit, UnitSettings};
