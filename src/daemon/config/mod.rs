//! `vhost-tape.toml`, read and checked whole before anything is made from it.

mod devices;
mod mistake;
mod size;
mod tables;
mod text;
mod vms;

use std::path::PathBuf;

pub use mistake::Mistake;
pub use size::{InvalidSize, parse_size};

use super::Home;
use crate::bus::{Address, Policy};
use crate::device::Identity;
use crate::device::changer::Geometry;
use crate::device::models::DriveModel;
use crate::media::{Name, Place};
use crate::scsi::InitiatorId;
use mistake::Flaw;

pub struct Config {
    pub cartridge_dir: PathBuf,
    pub vms: Vec<VmConfig>,
    pub drives: Vec<DriveConfig>,
    pub changers: Vec<ChangerConfig>,
    pub disks: Vec<DiskConfig>,
}

pub struct VmConfig {
    pub name: Name,
    pub id: InitiatorId,
    pub on_reset: Policy,
    pub on_power_off: Policy,
    pub socket: PathBuf,
    pub socket_group: Option<String>,
}

pub struct UnitConfig {
    pub name: Name,
    pub address: Address,
    pub identity: Identity,
    pub hidden_from_firmware: bool,
}

pub struct DriveConfig {
    pub unit: UnitConfig,
    pub model: &'static DriveModel,
    pub cartridge: Option<Name>,
}

pub struct ChangerConfig {
    pub unit: UnitConfig,
    pub geometry: Geometry,
    /// The model of its first drive, for which its blank cartridges are made.
    pub medium: &'static DriveModel,
    pub cartridges: Vec<Name>,
}

pub struct DiskConfig {
    pub unit: UnitConfig,
    pub size: u64,
}

impl Config {
    pub(super) fn parse(bytes: &[u8], home: &Home) -> Result<Self, Mistake> {
        let (text, decoded) = text::decode(bytes);
        decoded.and_then(|()| Self::check(&text, home)).map_err(|flaw| flaw.locate(home.config_path(), &text))
    }

    fn check(text: &str, home: &Home) -> Result<Self, Flaw> {
        if text.trim().is_empty() {
            return Err(Flaw { offset: 0, complaint: "the file is empty; remove it and run `vhost-tape init`".into() });
        }
        let file: tables::File = toml::from_str(text)?;
        let vms = vms::check(&file.vm, home)?;
        let mut claims = devices::Claims::new(file.serial_seed.unwrap_or_default());
        let drives = file.drive.iter().map(|table| claims.drive(table)).collect::<Result<Vec<_>, _>>()?;
        Ok(Self {
            cartridge_dir: file.cartridge_dir.map_or_else(|| home.default_cartridge_dir(), |dir| home.resolve(&dir)),
            vms,
            changers: file.changer.iter().map(|table| claims.changer(table, &drives)).collect::<Result<_, _>>()?,
            disks: file.disk.iter().map(|table| claims.disk(table)).collect::<Result<_, _>>()?,
            drives,
        })
    }

    pub fn units(&self) -> impl Iterator<Item = &UnitConfig> {
        let drives = self.drives.iter().map(|drive| &drive.unit);
        drives.chain(self.changers.iter().map(|changer| &changer.unit)).chain(self.disks.iter().map(|disk| &disk.unit))
    }

    /// The changer that is this device, or that has this drive.
    pub(super) fn changer_of(&self, device: &Name) -> Option<&ChangerConfig> {
        self.changers.iter().find(|changer| changer.unit.name == *device || changer.geometry.drives.contains(device))
    }

    /// Every place where a cartridge can be. A changer's drive comes twice.
    pub(super) fn places(&self) -> impl Iterator<Item = Place> {
        let drives = self.drives.iter().map(|drive| Place::drive(&drive.unit.name));
        drives.chain(self.changers.iter().flat_map(|changer| changer.geometry.places()))
    }
}
