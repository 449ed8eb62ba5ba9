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
use crate::scsi::TargetPort;
use crate::vhost;

/// The configuration, if it is valid and its sockets can be made on this host.
pub fn check(home: &Home) -> Result<Config> {
    let config = Config::load(home)?;
    config.vms.iter().try_for_each(|vm| socket::check(home, &vm.socket, vm.socket_group.as_deref()))?;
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
    config.vms.iter().try_for_each(|vm| socket::remove_stale(&vm.socket))?;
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
        let (socket, listener) = Socket::bind(home, &settings.socket, settings.socket_group.as_deref())?;
        sockets.push(socket);
        let session = Arc::new(Session::open(bus.clone(), initiator.clone(), TargetPort::FIRST));
        process::spawn(&settings.name, move || vhost::serve(&listener, &session))?;
    }
    let server = control::Server::new(bus.clone(), operator);
    process::spawn("control", move || server.serve(&control_listener))?;
    log::info!("serving {} devices to {} VMs from {}", config.units().count(), config.vms.len(), home.path().display());
    process::notify("READY=1");

    stop_signals.forever().next();
    process::notify("STOPPING=1");
    bus.halt().then_some(()).ok_or(Error::NotFlushed)?;
    log::info!("stopped; everything is flushed");
    Ok(())
}
