//! The daemon from its start to its stop.

use std::sync::Arc;

use super::assembly::Assembly;
use super::config::Config;
use super::error::{Error, Result};
use super::home::Home;
use super::presets::Preset;
use super::socket::{self, Socket};
use super::{control, logging, process};
use crate::bus::Session;
use crate::vhost;

/// The configuration, if it is valid and its sockets can be made on this host.
pub fn check(home: &Home) -> Result<Config> {
    let config = Config::load(home)?;
    for vm in &config.vms {
        vm.sockets.iter().try_for_each(|path| socket::check(home, path, vm.socket_group.as_deref()))?;
    }
    Ok(config)
}

/// Serves until a signal asks it to stop.
pub fn serve(home: &Home) -> Result {
    logging::start();
    let mut stop_signals = process::prepare()?;
    if !home.config_path().exists() {
        Preset::Default.write(home)?;
        log::info!("wrote the default configuration to {}", home.config_path().display());
    }
    let config = Arc::new(check(home)?);
    let _lock = home.lock()?;
    config.vms.iter().flat_map(|vm| &vm.sockets).try_for_each(|path| socket::remove_stale(path))?;
    let Assembly { bus, operator, timer, .. } = Assembly::new(home, &config)?;

    let drives: Vec<_> = operator.drives.values().cloned().collect();
    process::spawn("write delay", move || {
        loop {
            timer.wait();
            drives.iter().for_each(|drive| drive.lock().flush_after_write_delay());
        }
    })?;

    // Bound first and answered last, so that a script may wait for a VM's socket or for `status`.
    let (control, control_listener) = Socket::bind(home, &home.control_socket(), None)?;
    let mut sockets = vec![control];
    for (settings, initiator) in config.vms.iter().zip(&bus.topology().initiators) {
        for (port, path) in settings.paths() {
            let (socket, listener) = Socket::bind(home, path, settings.socket_group.as_deref())?;
            sockets.push(socket);
            let session = Arc::new(Session::open(bus.clone(), initiator.clone(), port));
            process::spawn(&settings.name, move || vhost::serve(&listener, &session))?;
        }
    }
    let server = control::Server::new(bus.clone(), operator);
    process::spawn("control", move || server.serve(&control_listener))?;
    log::info!("serving {} devices to {} VMs from {}", config.units().count(), config.vms.len(), home.path().display());
    process::notify("READY=1");

    stop_signals.forever().next();
    process::notify("STOPPING=1");
    let is_flushed = bus.halt();
    bus.events.close();
    is_flushed.then_some(()).ok_or(Error::NotFlushed)?;
    log::info!("stopped; everything is flushed");
    Ok(())
}
