//! Builds the bus from the configuration.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;

use super::config::{ChangerConfig, Config, DiskConfig, DriveConfig, VmConfig};
use super::error::Result;
use super::home::Home;
use super::operator::Operator;
use crate::bus::{Bus, Event, EventKind, Initiator, LogicalUnit, UnitSettings};
use crate::device::changer::{Changer, DataTransferElement, MoveObserver};
use crate::device::disk::Disk;
use crate::device::tape::{Drive, DriveContext, DriveMemory, Initiators, Journal};
use crate::device::{Attentions, DeviceServer, Timer};
use crate::media::{Directory, DiskImage, Name, create_private_dir};
use crate::scsi::TargetPort;

pub struct Assembly {
    pub bus: Arc<Bus>,
    pub operator: Operator,
    /// Expires when some drive's write delay is over.
    pub timer: Arc<Timer>,
    state: Arc<dyn Directory>,
    units: BTreeMap<Name, Arc<LogicalUnit>>,
}

impl Assembly {
    pub fn new(home: &Home, config: &Arc<Config>) -> Result<Self> {
        let (operator, (bus, timer, units)) = (Operator::new(home, config.clone())?, Default::default());
        let mut assembly = Self { bus, operator, timer, state: home.state(), units };
        config.drives.iter().try_for_each(|drive| assembly.add_drive(drive))?;
        config.changers.iter().try_for_each(|changer| assembly.add_changer(changer))?;
        config.disks.iter().try_for_each(|disk| assembly.add_disk(disk, &home.disks()?))?;
        // Before there is anyone to tell of it: the power-on attention stands for the load too.
        assembly.operator.load_drives()?;
        let initiator = |vm: &VmConfig| {
            let ports: Vec<TargetPort> = vm.paths().map(|(port, _)| port).collect();
            Initiator::new(vm.name.clone(), vm.id, &ports, vm.on_reset, vm.on_power_off)
        };
        assembly.bus.add_initiators(config.vms.iter().map(initiator).map(Arc::new));
        create_private_dir(&home.run_dir())?;
        for (name, drive) in &assembly.operator.drives {
            drive.lock().resume(Journal::open(&home.run_dir().join(format!("{name}.journal")), assembly.initiators()));
        }
        Ok(assembly)
    }

    fn add_drive(&mut self, DriveConfig { unit, model, .. }: &DriveConfig) -> Result {
        let (name, identity, attentions) = (unit.name.clone(), unit.identity.clone(), Arc::<Attentions>::default());
        let (timer, store) = (self.timer.clone(), self.operator.store.clone());
        let context = DriveContext { name, identity, attentions: attentions.clone(), timer, store };
        let drive =
            Arc::new(Mutex::new(Drive::new(model, context, DriveMemory::load(self.state.clone(), &unit.name)?)));
        self.operator.drives.insert(unit.name.clone(), drive.clone());
        self.add_unit(unit, DeviceServer::Drive(drive), attentions)
    }

    fn add_changer(&mut self, ChangerConfig { unit, geometry, .. }: &ChangerConfig) -> Result {
        let drives = geometry.drives.iter().map(|name| self.data_transfer_element(name)).collect();
        let (inventory, store, attentions) =
            (self.operator.inventory.clone(), self.operator.store.clone(), Arc::<Attentions>::default());
        let changer = Changer::new(
            geometry.clone(),
            drives,
            inventory,
            store,
            attentions.clone(),
            self.move_observer(&unit.name),
        );
        let changer = Arc::new(Mutex::new(changer));
        self.operator.changers.insert(unit.name.clone(), changer.clone());
        self.add_unit(unit, DeviceServer::Changer(changer), attentions)
    }

    fn add_disk(&mut self, DiskConfig { unit, model, size }: &DiskConfig, directory: &dyn Directory) -> Result {
        let (file, attentions) = (format!("{}.img", unit.name), Arc::<Attentions>::default());
        if !directory.path(&file).exists() {
            log::info!("{}: making a blank disk, {}", unit.name, directory.path(&file).display());
        }
        let disk = Disk::new(model, DiskImage::open(directory, &file, *size)?, *size, attentions.clone());
        self.add_unit(unit, DeviceServer::Disk(Arc::new(Mutex::new(disk))), attentions)
    }

    fn add_unit(&mut self, settings: &UnitSettings, device: DeviceServer, attentions: Arc<Attentions>) -> Result {
        let unit = LogicalUnit::new(settings.clone(), device, attentions, self.bus.events.clone(), self.state.clone())?;
        self.units.insert(settings.name.clone(), unit.clone());
        self.bus.add_unit(unit);
        Ok(())
    }

    fn data_transfer_element(&self, name: &Name) -> DataTransferElement {
        let unit = self.units[name].clone();
        let (drive, identity) = (self.operator.drives[name].clone(), unit.settings.identity.clone());
        DataTransferElement { drive, identity, admits: Box::new(move |nexus| unit.admits_robot(nexus)) }
    }

    /// The bus owns the devices that ask, so they must not own it.
    fn initiators(&self) -> Initiators {
        let bus = Arc::downgrade(&self.bus);
        Box::new(move || bus.upgrade().map(|bus| bus.topology().names().0).unwrap_or_default())
    }

    fn move_observer(&self, changer: &Name) -> MoveObserver {
        let (initiators, events, changer) = (self.initiators(), self.bus.events.clone(), changer.clone());
        Box::new(move |mover, barcode, from, to| {
            let text = format!("moved {barcode} from {from} to {to}");
            let event = Event::new(EventKind::Media, initiators().get(&mover), Some(&changer), text);
            events.publish(Event { emptied: from.as_drive().cloned(), ..event });
        })
    }
}
