//! The initiators on the bus.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::media::Name;
use crate::scsi::{Failure, InitiatorId, Result};

/// What the bus sees when a VM goes away.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Policy {
    #[default]
    HardReset,
    NexusLoss,
    PowerCycle,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Departure {
    /// The driver has gone, and it is too early to say why.
    DriverStopped,
    /// A reboot, a reset, a suspend, or a reload of the driver.
    Reset,
    PowerOff,
    /// The daemon has ended the connection because of a fault. The VM may be running on.
    CutOff,
}

impl Departure {
    pub(super) fn words(self) -> &'static str {
        match self {
            Self::DriverStopped => "VM stopped its driver",
            Self::Reset => "VM reset",
            Self::PowerOff => "VM powered off",
            Self::CutOff => "VM cut off",
        }
    }
}

/// What a transport can tell of a VM's life.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum VmEvent {
    Connected,
    /// It runs a new system, which believes nothing about the devices.
    Booted,
    /// A driver has started. A new one scans the bus next; one that wakes from a suspend does not.
    DriverStarted,
    /// It was running before it connected.
    Rejoined,
    Departed(Departure),
    /// What the last `DriverStopped` turned out to be.
    Explained(Departure),
    /// Like `Rejoined` and a departure, for a VM that keeps coming back with the same fault.
    /// Neither is logged, and nobody else is disturbed.
    Retried,
    CutOffAgain,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum VmState {
    #[default]
    Absent,
    /// QEMU is there, and no driver is.
    Connected,
    Running,
    /// Paused, or on its way to a reset.
    Stopped,
}

pub struct Vm {
    pub name: Name,
    pub id: InitiatorId,
    on_reset: Policy,
    on_power_off: Policy,
    pub state: Mutex<VmState>,
    pub(super) link_up: AtomicBool,
    /// A scan of the bus would now show that the driver is a new one.
    pub(super) may_scan: AtomicBool,
    /// How often the VM has caused each policy's event.
    pub(super) caused: Mutex<[u64; 3]>,
}

impl Vm {
    pub fn new(name: Name, id: InitiatorId, on_reset: Policy, on_power_off: Policy) -> Self {
        Self {
            name,
            id,
            on_reset,
            on_power_off,
            state: Mutex::default(),
            link_up: AtomicBool::new(true),
            may_scan: AtomicBool::new(false),
            caused: Mutex::default(),
        }
    }

    pub fn policy(&self, departure: Departure) -> Policy {
        match departure {
            Departure::DriverStopped | Departure::Reset => self.on_reset,
            Departure::PowerOff | Departure::CutOff => self.on_power_off,
        }
    }

    pub(super) fn check_link(&self) -> Result {
        self.link_up.load(Ordering::SeqCst).then_some(()).ok_or(Failure::LinkDown)
    }

    pub(super) fn count(&self, policy: Policy) {
        self.caused.lock()[policy as usize] += 1;
    }
}

pub struct Roster(pub Vec<Arc<Vm>>);

impl Roster {
    pub fn named(&self, name: &str) -> Option<&Arc<Vm>> {
        self.0.iter().find(|vm| *vm.name == *name)
    }

    pub fn with_id(&self, id: InitiatorId) -> Option<&Arc<Vm>> {
        self.0.iter().find(|vm| vm.id == id)
    }
}
