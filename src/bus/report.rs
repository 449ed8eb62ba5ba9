//! The state of the bus, for `status`. The field names are the documented JSON.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::events::Subscription;
use super::initiator::{Initiator, Path};
use super::life::InitiatorState;
use super::reservations_report::ReservationsReport;
use super::router::{Bus, Topology};
use super::unit::{LogicalUnit, UnitSettings};
use crate::device::Report;
use crate::media::Name;

#[derive(Debug, Serialize, Deserialize)]
pub struct BusReport {
    pub vms: Vec<VmReport>,
    pub devices: Vec<DeviceReport>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct VmReport {
    pub name: Name,
    pub id: u64,
    /// Of a host.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub initiator: Option<String>,
    pub state: InitiatorState,
    pub link: String,
    pub paths: Vec<PathReport>,
    pub hard_resets: u64,
    pub nexus_losses: u64,
    pub power_cycles: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct PathReport {
    pub path: u16,
    pub state: InitiatorState,
    pub link: String,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct DeviceReport {
    pub name: Name,
    pub model: String,
    pub target: u8,
    pub lun: u16,
    pub serial: String,
    pub commands: usize,
    #[serde(flatten)]
    pub reservations: ReservationsReport,
    pub prevented_by: Vec<String>,
    pub faults: Vec<String>,
    pub injected_alerts: Vec<u8>,
    #[serde(flatten)]
    pub device: Report,
}

impl Bus {
    pub fn report(&self) -> BusReport {
        report_bus(&self.topology())
    }

    /// The state, and every event after it. No reservation changes in between.
    pub fn start_recording(&self) -> (BusReport, Arc<Subscription>) {
        let topology = self.topology();
        let mut report = report_bus(&topology);
        let admissions: Vec<_> = topology.units().map(|unit| unit.admission.lock()).collect();
        report
            .devices
            .iter_mut()
            .zip(&admissions)
            .for_each(|(device, admission)| device.reservations = admission.report());
        (report, self.events.subscribe(None))
    }
}

fn report_bus(topology: &Topology) -> BusReport {
    BusReport {
        vms: topology.initiators.iter().map(|vm| report_vm(vm)).collect(),
        devices: topology.units().map(report_unit).collect(),
    }
}

fn report_vm(vm: &Initiator) -> VmReport {
    let link = |is_up: bool| if is_up { "up" } else { "down" }.to_owned();
    let report_path = |path: &Path| {
        let port = path.nexus.port;
        PathReport { path: port.0, state: vm.life.lock().state_of(port), link: link(path.is_up()) }
    };
    let state = vm.life.lock().state();
    let [hard_resets, nexus_losses, power_cycles] = *vm.caused.lock();
    VmReport {
        name: vm.name.clone(),
        id: vm.id.0,
        initiator: vm.iscsi_name.clone(),
        state,
        link: link(vm.is_linked()),
        paths: vm.paths.iter().map(report_path).collect(),
        hard_resets,
        nexus_losses,
        power_cycles,
    }
}

fn report_unit(unit: &LogicalUnit) -> DeviceReport {
    let commands = unit.tasks.inspect(|tasks| tasks.all().count());
    let (device, injected_alerts) = {
        let mut device = unit.device();
        (device.report(), device.alerts().map(|alerts| alerts.injected()).unwrap_or_default())
    };
    let UnitSettings { name, address, identity, .. } = &unit.settings;
    let admission = unit.admission.lock();
    DeviceReport {
        name: name.clone(),
        model: identity.profile.name.to_owned(),
        target: address.target,
        lun: address.lun,
        serial: identity.serial.clone(),
        commands,
        reservations: admission.report(),
        prevented_by: unit.tasks.preventers.names(),
        faults: admission.faults.0.iter().map(ToString::to_string).collect(),
        injected_alerts,
        device,
    }
}
