//! The shared bus: addressing, admission, task management, resets, faults and the event stream.

mod aborts;
mod admission;
mod events;
mod faults;
mod opcodes;
mod primary;
mod report;
mod reserving;
mod saved_keys;
mod task;
mod unit;
mod vm;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;

pub use events::{Event, EventKind, Events, Filter};
pub use faults::{Effect, Fault};
pub use report::{BusReport, DeviceReport, VmReport};
pub use task::{Function, Request};
pub use unit::{Lun, Unit, UnitParts};
pub use vm::{Departure, Policy, Roster, Vm, VmEvent, VmState};

use crate::device::Reset;
use crate::device::models::Profile;
use crate::scsi::{Failure, Result, Sense};
use aborts::Chore;
use task::Task;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Address {
    pub target: u8,
    pub lun: u16,
}

pub struct Bus {
    pub roster: Arc<Roster>,
    pub events: Arc<Events>,
    units: BTreeMap<Address, Arc<Unit>>,
}

impl Bus {
    pub fn new(roster: Arc<Roster>, events: Arc<Events>, units: Vec<Arc<Unit>>) -> Self {
        for unit in &units {
            unit.begin_reset(Reset::PowerCycle);
            unit.wait_for_aborts();
        }
        let units = units.into_iter().map(|unit| (unit.address, unit)).collect();
        Self { roster, events, units }
    }

    pub fn units(&self) -> impl Iterator<Item = &Unit> {
        self.units.values().map(Arc::as_ref)
    }

    pub fn target(&self, target: u8) -> impl Iterator<Item = &Unit> {
        self.units().filter(move |unit| unit.address.target == target)
    }

    /// Takes a request, and often runs it on this thread. `before_waiting` is called before
    /// anything that may take long, so that the caller can pass its other duties on.
    pub fn submit(&self, vm: &Arc<Vm>, address: Address, mut request: Box<dyn Request>, before_waiting: &dyn Fn()) {
        match self.units.get(&address) {
            Some(unit) => unit.submit(Task::new(vm.clone(), request), before_waiting),
            None => {
                // Only a scan asks for a target that is not there.
                if self.target(address.target).next().is_none() && vm.may_scan.swap(false, Ordering::SeqCst) {
                    before_waiting();
                    self.report_vm(vm, VmEvent::Booted);
                }
                let outcome = self.reach(vm, address.target).and_then(|()| {
                    let luns = self.target(address.target).next().map_or(&[][..], |unit| &unit.luns);
                    primary::answer_for_absent_unit(vm.id, &mut *request, luns)
                });
                request.complete(outcome);
            }
        }
    }

    fn reach(&self, vm: &Vm, target: u8) -> Result {
        self.target(target).next().ok_or(Failure::NoSuchTarget)?;
        vm.check_link()
    }

    /// Performs a task management function. Returns whether a query found its task.
    pub fn manage(&self, vm: &Vm, address: Address, function: Function) -> Result<bool> {
        self.reach(vm, address.target)?;
        if function == Function::ResetNexus {
            let cause = format!("I_T nexus reset of target {}", address.target);
            self.reset(self.target(address.target), Reset::NexusLoss(vm.id), Some(vm), &cause);
            return Ok(false);
        }
        let unit = self.units.get(&address).ok_or(Sense::NO_SUCH_UNIT)?;
        let record =
            |name: &str| self.events.record(EventKind::Lifecycle, Some(&vm.name), Some(&unit.name), name.into());
        match function {
            Function::Query(tag) => return Ok(unit.has_task(vm.id, tag)),
            Function::Abort(tag) => {
                record(if tag.is_some() { "abort task" } else { "abort task set" });
                unit.abort_own(vm.id, tag);
            }
            Function::ClearTaskSet => {
                record("clear task set");
                unit.clear_task_set(vm.id);
            }
            Function::ResetUnit | Function::ResetNexus => {
                self.reset([&**unit], Reset::Unit, Some(vm), "logical unit reset")
            }
        }
        Ok(false)
    }

    /// Hands the VM's unfinished commands back with BUSY, because its queues are stopping.
    pub fn withdraw(&self, vm: &Vm) {
        self.units().for_each(|unit| unit.withdraw(vm.id));
    }

    /// Resets units and says in one event what that cleared.
    pub fn reset<'a>(&self, units: impl IntoIterator<Item = &'a Unit>, reset: Reset, by: Option<&Vm>, cause: &str) {
        let units: Vec<&Unit> = units.into_iter().collect();
        let cleared: Vec<String> = units.iter().flat_map(|unit| unit.begin_reset(reset)).collect();
        let text = match cleared.is_empty() {
            true => cause.to_owned(),
            false => format!("{cause}; cleared {}", cleared.join(", ")),
        };
        let device = (units.len() == 1 && reset != Reset::Hard).then(|| &units[0].name);
        self.events.record(EventKind::Lifecycle, by.map(|vm| &vm.name), device, text);
        units.iter().for_each(|unit| unit.wait_for_aborts());
    }

    pub fn report_vm(&self, vm: &Vm, event: VmEvent) {
        let say = |text: &str| self.events.record(EventKind::Lifecycle, Some(&vm.name), None, text.to_owned());
        let tell_units = |chore: Chore| self.units().for_each(|unit| unit.assign(chore));
        vm.may_scan.store(event == VmEvent::DriverStarted, Ordering::SeqCst);
        match event {
            VmEvent::Connected => say("connected"),
            VmEvent::DriverStarted => {}
            VmEvent::Rejoined | VmEvent::Retried => tell_units(Chore::Distrust(vm.id)),
            VmEvent::Departed(departure) => self.depart(vm, departure),
            VmEvent::Explained(departure) => log::info!(target: &vm.name, "{}: {}", vm.name, departure.words()),
            VmEvent::CutOffAgain => self.units().for_each(|unit| {
                unit.begin_reset(Reset::NexusLoss(vm.id));
                unit.wait_for_aborts();
            }),
            VmEvent::Booted => {}
        }
        match event {
            VmEvent::Rejoined => say("was running before it connected, so it must position a tape before writing"),
            VmEvent::Booted | VmEvent::Departed(Departure::PowerOff) | VmEvent::Explained(Departure::PowerOff) => {
                tell_units(Chore::Forget(vm.id))
            }
            _ => {}
        }
    }

    /// `news` is what to log: a fault that ended the connection, or none.
    pub fn disconnected(&self, vm: &Vm, news: Option<Option<&str>>) {
        if let Some(fault) = news {
            let text = fault.map_or_else(|| "disconnected".to_owned(), |fault| format!("connection ended: {fault}"));
            self.events.record(EventKind::Lifecycle, Some(&vm.name), None, text);
        }
        *vm.state.lock() = VmState::Absent;
    }

    /// Delivers a VM's reboot or power-off as its policy says.
    fn depart(&self, vm: &Vm, departure: Departure) {
        let policy = match vm.policy(departure) {
            // A reset cannot travel over a link that is down.
            Policy::HardReset if vm.check_link().is_err() => Policy::NexusLoss,
            policy => policy,
        };
        self.apply(vm, policy, departure.words());
        vm.count(policy);
    }

    fn apply(&self, vm: &Vm, policy: Policy, because: &str) {
        let (reset, words) = match policy {
            Policy::HardReset => (Reset::Hard, "hard reset"),
            Policy::NexusLoss => (Reset::NexusLoss(vm.id), "nexus loss"),
            Policy::PowerCycle => (Reset::PowerCycle, "power cycle"),
        };
        self.reset(self.units(), reset, Some(vm), &format!("{because}: {words}"));
    }

    pub fn set_link(&self, vm: &Vm, up: bool) {
        match (vm.link_up.swap(up, Ordering::SeqCst), up) {
            (true, false) => {
                self.apply(vm, Policy::NexusLoss, "link down");
                vm.count(Policy::NexusLoss);
            }
            (false, true) => self.events.record(EventKind::Lifecycle, Some(&vm.name), None, "link up".to_owned()),
            _ => {}
        }
    }

    /// Flushes every device and keeps it locked for good. Returns whether all data is durable.
    pub fn halt(&self) -> bool {
        // A changer that waits for a halted drive could never be halted itself.
        let (changers, others): (Vec<&Unit>, _) =
            self.units().partition(|unit| unit.identity.profile.device_type == Profile::CHANGER);
        changers.into_iter().chain(others).filter(|unit| unit.halt().is_err()).count() == 0
    }
}
