//! The daemon's work with the vault: recalls for the drives, and putting exported cartridges away.
//! Each drive and the exports have a thread while there is work, so a slow store holds up nothing else.

use std::collections::VecDeque;
use std::sync::{Arc, Weak};
use std::thread;
use std::time::Duration;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::config::{OnExport, VaultConfig};
use super::error::{Error, Result};
use super::process;
use crate::bus::{EventKind, Events};
use crate::device::tape::{Drive, Recall};
use crate::media::{CartridgeStore, Inventory, Name, PlaceKind, Transit, Vaulted};
use crate::vault::{self, Bucket, Progress, PutOptions};

const LOCK_INTERVAL: Duration = Duration::from_millis(50);
/// After an export has failed.
const RETRY_INTERVAL: Duration = Duration::from_secs(60);

pub struct Archivist {
    pub config: Mutex<Option<VaultConfig>>,
    store: Arc<CartridgeStore>,
    inventory: Arc<Mutex<Inventory>>,
    events: Arc<Events>,
    exports: Mutex<Jobs<VecDeque<Name>>>,
}

#[derive(Default)]
struct Jobs<T> {
    wanted: T,
    has_thread: bool,
}

/// For `status`. The field names are the documented JSON.
#[derive(Serialize, Deserialize)]
pub struct CopyReport {
    pub barcode: Name,
    pub vault: Option<Vaulted>,
    pub in_transit: bool,
}

/// A recall that ends when its drive no longer waits for it.
struct Wanted<'a>(&'a Mutex<Jobs<Option<Name>>>, &'a Name);

impl Progress for Wanted<'_> {
    fn is_cancelled(&self) -> bool {
        self.0.lock().wanted.as_ref() != Some(self.1)
    }
}

impl Archivist {
    pub fn new(
        config: Option<VaultConfig>,
        store: Arc<CartridgeStore>,
        inventory: Arc<Mutex<Inventory>>,
        events: Arc<Events>,
    ) -> Arc<Self> {
        Arc::new(Self { config: Mutex::new(config), store, inventory, events, exports: Mutex::default() })
    }

    pub fn recall_for(self: &Arc<Self>, name: &Name, drive: Weak<Mutex<Drive>>) -> Recall {
        let (archivist, name, jobs) = (self.clone(), name.clone(), Arc::<Mutex<Jobs<Option<Name>>>>::default());
        Box::new(move |barcode| {
            let mut state = jobs.lock();
            state.wanted = barcode.cloned();
            if barcode.is_some() && !state.has_thread {
                let (archivist, name, drive, jobs) = (archivist.clone(), name.clone(), drive.clone(), jobs.clone());
                state.has_thread = start(move || archivist.serve_recalls(&name, &drive, &jobs));
            }
        })
    }

    fn serve_recalls(&self, name: &Name, drive: &Weak<Mutex<Drive>>, jobs: &Mutex<Jobs<Option<Name>>>) {
        let next = || {
            let mut state = jobs.lock();
            state.has_thread = state.wanted.is_some() && drive.strong_count() > 0;
            state.wanted.clone().filter(|_| state.has_thread)
        };
        while let Some(barcode) = next() {
            let tell = |text: String| self.events.record(EventKind::Media, None, Some(name), text);
            tell(format!("waits for {barcode} to come from the vault"));
            let outcome = self.recall(&barcode, &Wanted(jobs, &barcode));
            match &outcome {
                Err(Error::Vault(vault::Error::Cancelled)) => continue,
                Err(error) => tell(format!("cannot recall {barcode}: {error}")),
                Ok(()) => tell(format!("recalled {barcode}")),
            }
            drive.upgrade().inspect(|drive| drive.lock().end_wait(&barcode, outcome.is_ok()));
        }
    }

    fn recall(&self, barcode: &Name, progress: &dyn Progress) -> Result {
        let transit = self.wait_for_turn(barcode, progress)?;
        if self.store.receipt(barcode)?.evicted {
            vault::get(&self.bucket()?, &transit, progress)?;
        }
        Ok(())
    }

    fn wait_for_turn<'a>(&'a self, barcode: &'a Name, progress: &dyn Progress) -> Result<Transit<'a>> {
        while !progress.is_cancelled() {
            match self.store.begin_transit(barcode)? {
                Some(transit) => return Ok(transit),
                None => thread::sleep(LOCK_INTERVAL),
            }
        }
        Err(vault::Error::Cancelled.into())
    }

    /// Made for each transfer, so that new keys in AWS's files count.
    fn bucket(&self) -> Result<Bucket> {
        let config = self.config.lock().clone().ok_or(Error::NoVault)?;
        Ok(Bucket::open(&config.settings)?)
    }

    fn on_export(&self) -> OnExport {
        self.config.lock().as_ref().map_or(OnExport::Nothing, |config| config.on_export)
    }

    /// The robot has brought it to a mail slot.
    pub fn export(self: &Arc<Self>, barcode: &Name) {
        let mut exports = self.exports.lock();
        if self.on_export() != OnExport::Nothing && !exports.wanted.contains(barcode) {
            exports.wanted.push_back(barcode.clone());
            let archivist = self.clone();
            exports.has_thread = exports.has_thread || start(move || archivist.serve_exports());
        }
    }

    /// Takes up those that an earlier daemon or configuration has left.
    pub fn resume_exports(self: &Arc<Self>) {
        let exported: Vec<Name> = {
            let inventory = self.inventory.lock();
            let in_mail_slot =
                |barcode: &&Name| inventory.place_of(barcode).is_some_and(|place| place.kind == PlaceKind::MailSlot);
            inventory
                .cartridges()
                .keys()
                .filter(in_mail_slot)
                .filter(|barcode| inventory.source_of(barcode).is_some())
                .cloned()
                .collect()
        };
        exported.iter().for_each(|barcode| self.export(barcode));
    }

    fn serve_exports(self: &Arc<Self>) {
        let next = || {
            let mut exports = self.exports.lock();
            exports.has_thread = !exports.wanted.is_empty();
            exports.wanted.pop_front()
        };
        while let Some(barcode) = next() {
            let outcome = self.put_away(&barcode);
            let text = outcome
                .as_ref()
                .map_or_else(|error| Some(format!("cannot put {barcode} into the vault: {error}")), Clone::clone);
            text.into_iter().for_each(|text| self.events.record(EventKind::Media, None, None, text));
            if let Err(Error::Vault(vault::Error::Store { .. })) = outcome {
                let mut waited = Duration::ZERO;
                // A new export is a reason to try again sooner.
                while waited < RETRY_INTERVAL && self.exports.lock().wanted.is_empty() {
                    thread::sleep(Duration::from_secs(1));
                    waited += Duration::from_secs(1);
                }
                self.export(&barcode);
            }
        }
    }

    /// Returns what was done, if anything was.
    fn put_away(&self, barcode: &Name) -> Result<Option<String>> {
        let (transit, on_export) = (self.wait_for_turn(barcode, &())?, self.on_export());
        let has_returned =
            self.inventory.lock().place_of(barcode).is_some_and(|place| place.kind != PlaceKind::MailSlot);
        let evict = on_export == OnExport::Evict;
        match self.store.vaulted(barcode)? {
            _ if has_returned || on_export == OnExport::Nothing => return Ok(None),
            Some(Vaulted::Only) => return Ok(None),
            Some(Vaulted::Current) if !evict => return Ok(None),
            _ => {}
        }
        let (version, _) = vault::put(&self.bucket()?, &transit, PutOptions { evict, repair: false }, &())?;
        Ok(Some(format!(
            "put {barcode} into the vault as version {}{}",
            version.number,
            if evict { ", and evicted it" } else { "" }
        )))
    }

    /// Of the cartridges that are in a device. `None` without a vault.
    pub fn report(&self) -> Option<Vec<CopyReport>> {
        self.config.lock().as_ref()?;
        let cartridges = self.inventory.lock().cartridges().clone();
        let report = |barcode: Name| {
            // In this order, a transfer that has ended shows its outcome.
            let in_transit = self.store.is_in_transit(&barcode);
            CopyReport { in_transit, vault: self.store.vaulted(&barcode).unwrap_or(None), barcode }
        };
        Some(
            cartridges
                .into_iter()
                .filter(|(_, location)| location.place().is_some())
                .map(|(barcode, _)| report(barcode))
                .collect(),
        )
    }
}

fn start(work: impl FnOnce() + Send + 'static) -> bool {
    process::spawn("vault", work).inspect_err(|error| log::error!("{error}")).is_ok()
}
