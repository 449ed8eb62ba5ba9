//! The one directory that holds everything.

use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::config::Config;
use super::{Error, Result};
use crate::media::{Folder, HostFolder, Name, PathContext, Shelf, create_private_dir, random, try_lock};

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
pub enum Preset {
    /// Two VMs and a DLT-S4 in a SuperLoader
    Default,
    /// Three VMs, the same library and a quorum disk
    Cluster,
    /// Two VMs and two LTO-7 drives in a library with mail slots
    Lto,
    /// The same library for VMs that only want tape: one's reboot disturbs no other
    Backup,
}

impl Preset {
    fn text(self, serial_seed: &str) -> String {
        let (vms, superloader) = (include_str!("presets/vms.toml"), include_str!("presets/superloader.toml"));
        let tables: &[&str] = match self {
            Self::Default => &[vms, superloader],
            Self::Cluster => &[vms, include_str!("presets/cluster.toml"), superloader],
            Self::Lto => &[vms, include_str!("presets/lto.toml")],
            Self::Backup => &[include_str!("presets/backup.toml"), include_str!("presets/lto.toml")],
        };
        format!(include_str!("presets/start.toml"), serial_seed = serial_seed, tables = tables.join("\n").trim_end())
    }
}

/// An absolute path, so that what is printed holds from anywhere.
pub struct Home(PathBuf);

impl Home {
    pub fn new(path: &Path) -> Result<Self> {
        Ok(Self(std::path::absolute(path).at(path)?))
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    /// A path from the configuration, where no shell has expanded `~`.
    pub(super) fn resolve(&self, path: &Path) -> PathBuf {
        let in_user_home = || Some(std::env::home_dir()?.join(path.strip_prefix("~").ok()?));
        self.0.join(in_user_home().as_deref().unwrap_or(path))
    }

    pub fn config_path(&self) -> PathBuf {
        self.0.join("vhost-tape.toml")
    }

    pub(super) fn run_dir(&self) -> PathBuf {
        self.0.join("run")
    }

    pub(super) fn control_socket(&self) -> PathBuf {
        self.run_dir().join("control")
    }

    pub(super) fn default_socket(&self, vm: &Name) -> PathBuf {
        self.run_dir().join(format!("{vm}.sock"))
    }

    pub(super) fn default_cartridge_dir(&self) -> PathBuf {
        self.0.join("cartridges")
    }

    pub fn state(&self) -> Arc<dyn Folder> {
        Arc::new(HostFolder(self.0.join("state")))
    }

    pub(super) fn disks(&self) -> Result<HostFolder> {
        let path = self.0.join("disks");
        create_private_dir(&path)?;
        Ok(HostFolder(path))
    }

    pub fn init(&self, preset: Preset) -> Result {
        create_private_dir(&self.0)?;
        let path = self.config_path();
        let text = preset.text(&hex::encode(random::<8>().at(&path)?));
        let mut file = match File::options().write(true).create_new(true).mode(0o600).open(&path) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => return Err(Error::ConfigExists(path)),
            opened => opened.at(&path)?,
        };
        let written = file.write_all(text.as_bytes()).and_then(|()| file.sync_all());
        Ok(written.inspect_err(|_| _ = fs::remove_file(&path)).at(&path)?)
    }

    pub fn config(&self) -> Result<Config> {
        let path = self.config_path();
        match fs::read(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Err(Error::NoConfig(path)),
            bytes => Ok(Config::parse(&bytes.at(&path)?, self)?),
        }
    }

    /// Cartridges can be made before there is a configuration.
    pub fn shelf(&self) -> Result<Shelf> {
        match self.config() {
            Err(Error::NoConfig(_)) => Ok(Shelf(self.default_cartridge_dir())),
            config => Ok(Shelf(config?.cartridge_dir)),
        }
    }

    /// Only the holder of this lock changes the saved state.
    pub(super) fn lock(&self) -> Result<File> {
        let state = self.state();
        create_private_dir(&state.path(""))?;
        // A killed daemon may have left a new file whose name is not yet durable.
        state.sync()?;
        try_lock(&state.path("lock"))?.ok_or_else(|| Error::DirectoryHeld(self.0.clone()))
    }
}
