//! The state of the bus, for `status`. The field names are the documented JSON.

use serde::{Deserialize, Serialize};

use super::admission::Admission;
use super::initiator::{Initiator, InitiatorState};
use super::names::PartyReport;
use super::router::Bus;
use super::unit::{LogicalUnit, UnitSettings};
use crate::device::Report;
use crate::media::Name;
use crate::reservation::Reservations;

#[derive(Debug, Serialize, Deserialize)]
pub struct BusReport {
    pub vms: Vec<VmReport>,
    pub devices: Vec<DeviceReport>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct VmReport {
    pub name: Name,
    pub id: u64,
    pub state: InitiatorState,
    pub link: String,
    pub hard_resets: u64,
    pub nexus_losses: u64,
    pub power_cycles: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct DeviceReport {
    pub name: Name,
    pub model: String,
    pub target: u8,
    pub lun: u16,
    pub serial: String,
    pub commands: usize,
    pub reservation: Option<PartyReport>,
    pub extents: Vec<ExtentReport>,
    pub persistent: PersistentReport,
    #[serde(flatten)]
    pub device: Report,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct ExtentReport {
    #[serde(flatten)]
    pub party: PartyReport,
    pub number: u8,
    #[serde(rename = "type")]
    pub sharing: u8,
    pub first: u64,
    pub blocks: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct PersistentReport {
    pub generation: u32,
    pub aptpl: bool,
    #[serde(rename = "type")]
    pub kind: Option<u8>,
    pub type_name: Option<String>,
    pub holder: Option<String>,
    pub keys: Vec<KeyReport>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct KeyReport {
    pub vm: String,
    /// In hexadecimal, because not every JSON reader keeps 64 bits of a number.
    pub key: String,
}

impl Bus {
    pub fn report(&self) -> BusReport {
        let topology = self.topology();
        BusReport {
            vms: topology.initiators.iter().map(|vm| report_vm(vm)).collect(),
            devices: topology.units().map(report_unit).collect(),
        }
    }
}

fn report_vm(vm: &Initiator) -> VmReport {
    let state = *vm.state.lock();
    let [hard_resets, nexus_losses, power_cycles] = *vm.caused.lock();
    VmReport {
        name: vm.name.clone(),
        id: vm.id.0,
        state,
        link: if vm.is_linked() { "up" } else { "down" }.to_owned(),
        hard_resets,
        nexus_losses,
        power_cycles,
    }
}

fn report_unit(unit: &LogicalUnit) -> DeviceReport {
    let commands = unit.tasks.inspect(|tasks| tasks.all().count());
    let device = unit.device().report();
    let Admission { reservations: Reservations { classic, persistent, .. }, names, .. } = &*unit.admission.lock();
    let UnitSettings { name, address, identity, .. } = &unit.settings;
    let extents = classic.extents.iter().map(|extent| ExtentReport {
        party: names.party(extent.party),
        number: extent.number,
        sharing: extent.sharing as u8,
        first: extent.blocks.start,
        blocks: extent.blocks.end - extent.blocks.start,
    });
    DeviceReport {
        name: name.clone(),
        model: identity.profile.name.to_owned(),
        target: address.target,
        lun: address.lun,
        serial: identity.serial.clone(),
        commands,
        reservation: classic.unit.map(|party| names.party(party)),
        extents: extents.collect(),
        persistent: PersistentReport {
            generation: persistent.generation,
            aptpl: persistent.aptpl,
            kind: persistent.reservation.map(|held| held.kind as u8),
            type_name: persistent.reservation.map(|held| held.kind.name().to_owned()),
            holder: persistent.reservation.and_then(|held| Some(names.of(held.holder?))),
            keys: persistent
                .keys
                .iter()
                .map(|(nexus, key)| KeyReport { vm: names.of(*nexus), key: format!("{key:#x}") })
                .collect(),
        },
        device,
    }
}
