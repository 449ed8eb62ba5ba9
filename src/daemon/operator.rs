//! A person at the library, who puts cartridges in, takes them out and flips their tabs.
//!
//! Locks are taken in the robot's order: the changer, the drive, the inventory.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::config::Config;
use super::error::{Error, Result};
use super::home::Home;
use super::reconcile::{free_slots, reconcile};
use super::suggestion::Unknown;
use crate::device::changer::Changer;
use crate::device::tape::Drive;
use crate::media::{self, CartridgeStore, Inventory, Location, Name, Place};
use crate::scsi::{Failure, Sense};

#[derive(Debug, Serialize, Deserialize)]
pub enum OperatorAction {
    Insert { barcode: Name, into: Option<Name> },
    Remove { barcode: Name },
    Protect { barcode: Name, protected: bool },
}

/// Without a daemon there are no drives and changers, and only the files change.
pub struct Operator {
    config: Arc<Config>,
    pub store: Arc<CartridgeStore>,
    pub inventory: Arc<Mutex<Inventory>>,
    pub drives: BTreeMap<Name, Arc<Mutex<Drive>>>,
    pub changers: BTreeMap<Name, Arc<Mutex<Changer>>>,
}

impl Operator {
    /// The caller holds the directory's lock.
    pub fn new(home: &Home, config: Arc<Config>) -> Result<Self> {
        let store = Arc::new(CartridgeStore(config.cartridge_dir.clone()));
        let mut inventory = Inventory::load(home.state())?;
        reconcile(&config, &store, &mut inventory)?;
        let inventory = Arc::new(Mutex::new(inventory));
        Ok(Self { config, store, inventory, drives: BTreeMap::new(), changers: BTreeMap::new() })
    }

    /// Checks that every cartridge is there, and loads those that are in drives.
    pub fn load_drives(&self) -> Result {
        let cartridges = self.inventory.lock().cartridges().clone();
        for (barcode, location) in cartridges {
            let Location::In { place, .. } = location else { continue };
            let loaded = match self.drive_at(&place).map(|drive| drive.lock()) {
                Some(mut drive) => drive.open(&barcode).map(|cartridge| drive.load(barcode.clone(), cartridge)),
                None => self.store.find(&barcode).map_err(Into::into),
            };
            loaded.map_err(|source| Error::Unusable { place, barcode, source })?;
        }
        for (drive, barcode) in
            self.config.drives.iter().filter_map(|drive| Some((&drive.unit.name, drive.cartridge.as_ref()?)))
        {
            let place = self.place_of(barcode).map_or_else(|| "outside".to_owned(), |place| place.to_string());
            if place != **drive {
                log::warn!("{barcode} stays where it was left ({place}); `cartridge insert` puts it into {drive}");
            }
        }
        Ok(())
    }

    /// Returns what was done, in words.
    pub fn run(&mut self, action: &OperatorAction) -> Result<String> {
        match action {
            OperatorAction::Insert { barcode, into } => self.insert(barcode, into.as_ref()),
            OperatorAction::Remove { barcode } => self.remove(barcode),
            OperatorAction::Protect { barcode, protected } => self.protect(barcode, *protected),
        }
    }

    fn insert(&self, barcode: &Name, into: Option<&Name>) -> Result<String> {
        let label = self.store.label(barcode)?;
        if let Some(place) = self.place_of(barcode) {
            return Err(Error::Placed { barcode: barcode.clone(), place });
        }
        let device = self.destination(into)?;
        let changer = self.changer_of(device).map(|changer| changer.lock());
        check_unlocked(changer.as_deref(), device)?;
        let place = self.free_place(device).ok_or_else(|| Error::Full(device.clone()))?;
        if let Some(drive) = self.config.drives.iter().find(|drive| drive.unit.name == *device) {
            drive.model.check_fit(barcode, &label)?;
        }
        let drive = self.drive_at(&place).map(|drive| drive.lock());
        let cartridge = drive.as_ref().map(|drive| drive.open(barcode)).transpose()?;
        self.inventory.lock().record([(barcode.clone(), Location::placed(place.clone()))])?;
        if let Some((mut drive, cartridge)) = drive.zip(cartridge) {
            drive.load(barcode.clone(), cartridge);
        }
        changer.inspect(|changer| changer.announce_access(place.kind));
        Ok(format!("{barcode} inserted into {place}"))
    }

    fn remove(&self, barcode: &Name) -> Result<String> {
        let locate = || self.place_of(barcode).ok_or_else(|| Error::NotPlaced(barcode.clone()));
        let device = locate()?.device;
        let changer = self.changer_of(&device).map(|changer| changer.lock());
        // The robot may have moved it until now.
        let place = locate()?;
        check_unlocked(changer.as_deref(), self.config.changer_of(&device).map_or(&device, |owner| &owner.unit.name))?;
        let mut drive = self.drive_at(&place).map(|drive| drive.lock());
        drive.iter_mut().try_for_each(|drive| prepare_ejection(drive, &place))?;
        self.inventory.lock().record([(barcode.clone(), Location::Removed)])?;
        drive.and_then(|mut drive| drive.eject());
        changer.inspect(|changer| changer.announce_access(place.kind));
        Ok(format!("{barcode} removed from {place}"))
    }

    fn protect(&self, barcode: &Name, protected: bool) -> Result<String> {
        if !protected && self.store.is_read_only(barcode) {
            return Err(media::Error::ReadOnly(self.store.0.join(&**barcode)).into());
        }
        let _robot = self.place_of(barcode).and_then(|place| self.changer_of(&place.device)).map(|robot| robot.lock());
        let drive = self.place_of(barcode).and_then(|place| self.drive_at(&place)).map(|drive| drive.lock());
        match drive {
            Some(mut drive) if drive.is_loaded() => drive.set_tab(protected)?,
            _ => self.store.open(barcode)?.label.update(|label| label.protected = protected)?,
        }
        Ok(format!("{barcode} is {}", if protected { "write-protected" } else { "writable" }))
    }

    /// A changer, or a drive that is outside any.
    fn destination(&self, named: Option<&Name>) -> Result<&Name> {
        let drives = self.config.drives.iter().map(|drive| &drive.unit.name);
        let changers = self.config.changers.iter().map(|changer| &changer.unit.name);
        let all: Vec<&Name> = changers.chain(drives.filter(|name| self.config.changer_of(name).is_none())).collect();
        let words = || all.iter().map(|name| &***name);
        match (named, &all[..]) {
            (None, [only]) => Ok(only),
            (None, _) => Err(Error::WhereTo(words().collect::<Vec<_>>().join(", "))),
            (Some(name), _) => {
                let found = all.iter().copied().find(|other| *other == name);
                Ok(found.ok_or_else(|| Unknown::new("changer or drive outside a changer", name, words()))?)
            }
        }
    }

    /// In a changer, a mail slot if one is free and otherwise a slot.
    fn free_place(&self, device: &Name) -> Option<Place> {
        let inventory = self.inventory.lock();
        match self.config.changer_of(device) {
            Some(changer) => free_slots(&changer.geometry, inventory.cartridges()).into_iter().next(),
            None => Some(Place::drive(device)).filter(|place| inventory.content(place).is_none()),
        }
    }

    pub fn place_of(&self, barcode: &Name) -> Option<Place> {
        self.inventory.lock().place_of(barcode).cloned()
    }

    fn drive_at(&self, place: &Place) -> Option<&Arc<Mutex<Drive>>> {
        self.drives.get(&place.device)
    }

    fn changer_of(&self, device: &Name) -> Option<&Arc<Mutex<Changer>>> {
        self.changers.get(&self.config.changer_of(device)?.unit.name)
    }
}

fn check_unlocked(changer: Option<&Changer>, name: &Name) -> Result {
    if changer.is_some_and(|changer| changer.prevention.is_active()) {
        Err(Error::Prevented(name.clone()))
    } else {
        Ok(())
    }
}

fn prepare_ejection(drive: &mut Drive, place: &Place) -> Result {
    drive.prepare_ejection().map_err(|failure| match failure {
        Failure::Check(Sense::REMOVAL_PREVENTED) => Error::Prevented(place.device.clone()),
        _ => Error::LostWrites(place.device.clone()),
    })
}
