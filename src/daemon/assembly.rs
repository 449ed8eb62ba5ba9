//! Builds the bus from the configuration.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;

use super::config::{ChangerConfig, Config, UnitConfig};
use super::operator::Operator;
use super::{Home, Result};
use crate::bus::{Bus, EventKind, Events, Lun, Roster, Unit, UnitParts, Vm};
use crate::device::changer::{Bay, Changer, MoveObserver};
use crate::device::disk::Disk;
use crate::device::tape::{Drive, Journal, Surroundings};
use crate::device::{Alarm, Attentions, Device};
use crate::media::{DiskImage, Folder, Name, create_private_dir};

pub struct Assembly {
    pub bus: Arc<Bus>,
    pub operator: Operator,
    /// Rings when some drive's write delay is over.
    pub alarm: Arc<Alarm>,
}

impl Assembly {
    pub fn new(home: &Home, config: &Arc<Config>) -> Result<Self> {
        let vms = config.vms.iter().map(|vm| Arc::new(Vm::new(vm.name.clone(), vm.id, vm.on_reset, vm.on_power_off)));
        let roster = Arc::new(Roster(vms.collect()));
        let mut wiring = Wiring { home, config, roster, events: Arc::default(), units: BTreeMap::new() };
        let mut operator = Operator::new(home, config.clone())?;
        let alarm = Arc::new(Alarm::default());

        create_private_dir(&home.run_dir())?;
        for drive in &config.drives {
            let UnitConfig { name, identity, .. } = &drive.unit;
            let device = wiring.attach(&drive.unit, |attentions| {
                let (name, identity) = (name.clone(), identity.clone());
                let (alarm, shelf) = (alarm.clone(), operator.shelf.clone());
                Drive::new(drive.model, Surroundings { name, identity, attentions, alarm, shelf })
            })?;
            operator.drives.insert(name.clone(), device);
        }
        for changer in &config.changers {
            let (bays, observer) = (wiring.bays(changer, &operator), wiring.move_observer(&changer.unit.name));
            let device = wiring.attach(&changer.unit, |attentions| {
                let (inventory, shelf) = (operator.inventory.clone(), operator.shelf.clone());
                Changer::new(changer.geometry.clone(), bays, inventory, shelf, attentions, observer)
            })?;
            operator.changers.insert(changer.unit.name.clone(), device);
        }
        for disk in &config.disks {
            let (folder, file) = (home.disks()?, format!("{}.img", disk.unit.name));
            if !folder.path(&file).exists() {
                log::info!("{}: making a blank disk, {}", disk.unit.name, folder.path(&file).display());
            }
            let image = DiskImage::open(&folder, &file, disk.size)?;
            wiring.attach(&disk.unit, |attentions| Disk::new(image, disk.size, attentions))?;
        }
        operator.load_drives()?;
        for (name, drive) in &operator.drives {
            let vms = config.vms.iter().map(|vm| (vm.id, vm.name.clone())).collect();
            drive.lock().resume(Journal::open(&home.run_dir().join(format!("{name}.journal")), vms));
        }
        let bus = Arc::new(Bus::new(wiring.roster, wiring.events, wiring.units.into_values().collect()));
        Ok(Self { bus, operator, alarm })
    }
}

struct Wiring<'a> {
    home: &'a Home,
    config: &'a Config,
    roster: Arc<Roster>,
    events: Arc<Events>,
    units: BTreeMap<Name, Arc<Unit>>,
}

impl Wiring<'_> {
    fn attach<D: Device + 'static>(
        &mut self,
        unit: &UnitConfig,
        build: impl FnOnce(Arc<Attentions>) -> D,
    ) -> Result<Arc<Mutex<D>>> {
        let attentions = Arc::new(Attentions::new(self.roster.0.iter().map(|vm| vm.id)));
        let device = Arc::new(Mutex::new(build(attentions.clone())));
        let neighbours = self.config.units().filter(|other| other.address.target == unit.address.target);
        let lun =
            |other: &UnitConfig| Lun { number: other.address.lun, hidden_from_firmware: other.hidden_from_firmware };
        let mut luns: Vec<Lun> = neighbours.map(lun).collect();
        luns.sort_unstable();
        let (name, identity) = (unit.name.clone(), unit.identity.clone());
        let parts = UnitParts { name, address: unit.address, identity, device: device.clone(), attentions, luns };
        let built = Unit::new(parts, self.roster.clone(), self.events.clone(), self.home.state())?;
        self.units.insert(unit.name.clone(), Arc::new(built));
        Ok(device)
    }

    fn bays(&self, changer: &ChangerConfig, operator: &Operator) -> Vec<Bay> {
        let bay = |name: &Name| {
            let unit = self.units[name].clone();
            let (drive, identity) = (operator.drives[name].clone(), unit.identity.clone());
            Bay { drive, identity, admits: Box::new(move |initiator| unit.admits_robot(initiator)) }
        };
        changer.geometry.drives.iter().map(bay).collect()
    }

    fn move_observer(&self, changer: &Name) -> MoveObserver {
        let (roster, events, changer) = (self.roster.clone(), self.events.clone(), changer.clone());
        Box::new(move |mover, text| {
            events.record(EventKind::Media, roster.with_id(mover).map(|vm| &vm.name), Some(&changer), text);
        })
    }
}
