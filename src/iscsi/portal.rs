//! Accepts connections, and sees each through its login.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::io;
use std::net::{IpAddr, SocketAddr, TcpListener};
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rustix::net::{Shutdown, shutdown};

use super::connection::Connection;
use super::discovery::Texts;
use super::host::Host;
use super::input::Input;
use super::login::{Login, MAX_LOGIN_SEGMENT, Refusal, status};
use super::outbox::Outbox;
use super::pdu::Header;
use super::receiver::Receiver;
use super::settings::Settings;
use super::threads::Threads;
use super::violation::{Result, Violation};
use crate::bus::Bus;
use crate::media::Name;
use crate::scsi::TargetPort;

const LOGIN_TIME: Duration = Duration::from_secs(10);
const MAX_LOGINS: usize = 128;
/// All strangers share one allowance of log lines.
const LOG: &str = "iscsi portal";

#[derive(Default)]
pub struct Portal {
    settings: Mutex<Arc<Settings>>,
    hosts: Mutex<BTreeMap<Name, Arc<Host>>>,
    /// The connections that have not logged in, oldest first, each with its peer.
    logins: Mutex<Vec<(IpAddr, Arc<Outbox>)>>,
}

/// A connection's ends.
#[derive(Clone, Copy)]
pub struct Addresses {
    /// As configured, perhaps a wildcard.
    pub listen: SocketAddr,
    pub local: IpAddr,
    pub peer: SocketAddr,
}

/// Accepts connections until it is dropped.
pub struct Listener(Arc<TcpListener>, Option<JoinHandle<()>>);

impl Drop for Listener {
    fn drop(&mut self) {
        _ = shutdown(&self.0, Shutdown::Both);
        self.1.take().map(JoinHandle::join);
    }
}

impl Portal {
    /// The hosts are on the bus. Sessions that have begun keep the settings that they had.
    pub fn configure(&self, bus: &Arc<Bus>, settings: Settings) {
        let (mut hosts, topology) = (self.hosts.lock(), bus.topology());
        let has_account = |name: &Name| settings.accounts.iter().any(|account| account.host == *name);
        for initiator in topology.initiators.iter().filter(|initiator| has_account(&initiator.name)) {
            hosts.entry(initiator.name.clone()).or_insert_with(|| Arc::new(Host::new(bus, initiator)));
        }
        *self.settings.lock() = Arc::new(settings);
    }

    /// Comes before these hosts leave the bus.
    pub fn remove_hosts(&self, leaving: &[Name]) {
        let removed: Vec<Arc<Host>> = leaving.iter().filter_map(|name| self.hosts.lock().remove(name)).collect();
        removed
            .iter()
            .flat_map(|host| host.connections())
            .for_each(|old| old.outbox.hang_up("it has left the configuration"));
    }

    pub fn listen(self: &Arc<Self>, listener: TcpListener) -> io::Result<Listener> {
        let (listen, listener) = (listener.local_addr()?, Arc::new(listener));
        let (portal, accepting) = (self.clone(), listener.clone());
        let thread = thread::Builder::new().name("iscsi".to_owned()).spawn(move || {
            loop {
                match portal.accept(&accepting, listen) {
                    // The listener has been shut down.
                    Err(error) if error.kind() == io::ErrorKind::InvalidInput => return,
                    Err(error) => {
                        log::error!(target: LOG, "{listen}: cannot serve a connection: {error}");
                        thread::sleep(Duration::from_millis(100));
                    }
                    Ok(()) => {}
                }
            }
        })?;
        Ok(Listener(listener, Some(thread)))
    }

    fn accept(self: &Arc<Self>, listener: &TcpListener, listen: SocketAddr) -> io::Result<()> {
        let (socket, peer) = listener.accept()?;
        // A peer that has gone again is no reason to pause.
        let Ok(local) = socket.set_nodelay(true).and(socket.local_addr()) else { return Ok(()) };
        let (portal, addresses) = (self.clone(), Addresses { listen, local: local.ip().to_canonical(), peer });
        let outbox = self.admit(socket.into(), peer.ip());
        thread::Builder::new().name("iscsi".to_owned()).spawn(move || portal.serve(&outbox, addresses)).map(drop)
    }

    /// A flood pushes out its own oldest connection, and so keeps nobody from logging in.
    pub(super) fn admit(&self, socket: OwnedFd, peer: IpAddr) -> Arc<Outbox> {
        let (outbox, mut logins) = (Outbox::new(Arc::new(socket), self.settings.lock().timeout), self.logins.lock());
        if logins.len() >= MAX_LOGINS {
            let share = |place: &usize| logins.iter().filter(|(other, _)| *other == logins[*place].0).count();
            let oldest = (0..logins.len()).min_by_key(|place| Reverse(share(place))).unwrap_or_default();
            logins.remove(oldest).1.hang_up("too many are logging in");
        }
        logins.push((peer, outbox.clone()));
        outbox
    }

    pub(super) fn serve(self: &Arc<Self>, outbox: &Arc<Outbox>, addresses: Addresses) {
        let settings = self.settings.lock().clone();
        let mut input = Input::new(outbox.socket.clone(), Instant::now() + LOGIN_TIME.min(settings.timeout));
        let outcome = self.log_in(&mut input, outbox, &settings, addresses);
        self.stop_counting(outbox);
        match outcome {
            Ok((connection, host)) => {
                let receiver = Receiver::new(input, connection.clone(), host, Texts::new(settings, addresses.local));
                let (portal, target) = (self.clone(), connection.target);
                Threads::serve(connection, receiver, Box::new(move || portal.close_target(target)));
            }
            // Port scanners and health checks do that. With a reason, it was this end that hung up.
            Err(Violation::Closed) if outbox.reason().is_none() => outbox.hang_up(Violation::Closed),
            Err(violation) => {
                outbox.hang_up(violation);
                log::warn!(target: LOG, "{} did not log in: {}", addresses.peer, outbox.reason().unwrap_or_default());
            }
        }
    }

    fn stop_counting(&self, outbox: &Arc<Outbox>) {
        self.logins.lock().retain(|(_, other)| !Arc::ptr_eq(other, outbox));
    }

    fn log_in(
        &self,
        input: &mut Input,
        outbox: &Arc<Outbox>,
        settings: &Settings,
        at: Addresses,
    ) -> Result<(Arc<Connection>, Arc<Host>)> {
        let port = (TargetPort::FIRST.0..).zip(&settings.listen).find(|(_, listen)| **listen == at.listen);
        let port = TargetPort(port.ok_or(Violation::Closed)?.0);
        let mut login = Login::new(settings, port);
        loop {
            let request = input.header(MAX_LOGIN_SEGMENT)?;
            outbox.start_numbering(request.request().cmd_sn.get());
            let step = login.step(&request, &input.data(&request)?).and_then(|(response, reply)| {
                Ok((
                    response,
                    reply,
                    login.is_complete().then(|| self.join(&login, &request, outbox, port)).transpose()?,
                ))
            });
            let (mut response, reply, joined) = step.map_err(|refusal| {
                outbox.send(refusal.response(&request), &[]);
                Violation::Refused(
                    login.account.map_or_else(String::new, |account| format!("as {}, ", account.host)) + &refusal.1,
                )
            })?;
            joined
                .iter()
                .for_each(|(connection, _)| response.lun[6..].copy_from_slice(&connection.tsih().to_be_bytes()));
            outbox.send(response, &reply.0);
            if let Some(joined) = joined {
                outbox.set_digests(login.parameters.digests);
                return Ok(joined);
            }
        }
    }

    fn join(
        &self,
        login: &Login,
        request: &Header,
        outbox: &Arc<Outbox>,
        port: TargetPort,
    ) -> std::result::Result<(Arc<Connection>, Arc<Host>), Refusal> {
        let host = login.account.and_then(|account| self.hosts.lock().get(&account.host).cloned());
        let host = host.ok_or_else(|| Refusal::new(status::NOT_AUTHORIZED, "it has left the configuration"))?;
        let session = host.session(port).filter(|session| session.is_linked());
        let session = session.ok_or_else(|| Refusal::new(status::UNAVAILABLE, "its link is down"))?;
        let units = session.units();
        let (target, [isid @ .., _, _]) =
            (login.target(|target| units.keys().any(|address| address.target == target))?, request.lun);
        let connection =
            Arc::new(Connection::new(outbox.clone(), session.clone(), login.parameters, port, target, isid));
        match host.join(&connection) {
            true => Ok((connection, host)),
            false => Err(Refusal::new(status::OUT_OF_RESOURCES, "it has too many sessions")),
        }
    }

    fn close_target(&self, target: Option<u8>) {
        let connections: Vec<_> = self.hosts.lock().values().flat_map(|host| host.connections()).collect();
        connections
            .iter()
            .filter(|other| other.target == target)
            .for_each(|other| other.outbox.hang_up("the target had a cold reset"));
    }
}
