//! One VM's socket, which serves one QEMU after another.

use std::io;
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use vhost::vhost_user::{BackendReqHandler, Error};

use super::adapter::Adapter;
use super::hangup::Hangup;
use crate::bus::{LifecycleEvent, Session};

/// How long a newcomer waits to see whether the last QEMU has in fact gone.
const HANDOVER: Duration = Duration::from_secs(2);

pub fn serve(listener: &UnixListener, session: &Arc<Session>) -> ! {
    let (name, mut last) = (session.name(), None::<Connection>);
    loop {
        let started = listener.accept().and_then(|(socket, _)| {
            if last.as_ref().is_some_and(Connection::is_open) {
                log::warn!(target: name, "{name}: refused a second QEMU; each VM needs a [[vm]] and a socket of its own");
            } else {
                let fault = last.take().and_then(|last| last.thread.join().ok()?);
                last = Some(Connection::start(socket, session, fault)?);
            }
            Ok(())
        });
        if let Err(error) = started {
            log::error!(target: name, "{name}: cannot serve a connection: {error}");
            thread::sleep(HANDOVER);
        }
    }
}

struct Connection {
    /// Closes when the socket has.
    open: Receiver<()>,
    /// Ends when the VM's departure has been delivered, with the fault that caused it, if any.
    thread: JoinHandle<Option<String>>,
}

impl Connection {
    fn start(socket: UnixStream, session: &Arc<Session>, standing_fault: Option<String>) -> io::Result<Self> {
        let mut adapter = Adapter::new(session.clone(), Arc::new(Hangup::new(socket.try_clone()?)))?;
        adapter.standing_fault = standing_fault;
        let (watched, (is_open, open)) = (socket.try_clone()?, mpsc::channel());
        let thread = thread::Builder::new().name(session.name().to_string()).spawn(move || {
            adapter.report(Some(LifecycleEvent::Connected));
            let adapter = Arc::new(Mutex::new(adapter));
            let error = handle_connection(BackendReqHandler::from_stream(socket, adapter.clone()), &watched, &adapter);
            drop(is_open);
            let mut adapter = adapter.lock().unwrap_or_else(PoisonError::into_inner);
            adapter.insist_on_memory();
            if !matches!(error, Error::Disconnected | Error::PartialMessage | Error::SocketBroken(_)) {
                adapter.hangup.hang_up(&error);
            }
            adapter.close()
        })?;
        Ok(Self { open, thread })
    }

    fn is_open(&self) -> bool {
        self.open.recv_timeout(HANDOVER) == Err(RecvTimeoutError::Timeout)
    }
}

/// Handles messages until one fails or the socket closes.
fn handle_connection(
    mut messages: BackendReqHandler<Mutex<Adapter>>,
    socket: &UnixStream,
    adapter: &Mutex<Adapter>,
) -> Error {
    let adapter = || adapter.lock().unwrap_or_else(PoisonError::into_inner);
    loop {
        let time_left = adapter().deadline().map(|deadline| deadline.saturating_duration_since(Instant::now()));
        let timeout = time_left.and_then(|time| Timespec::try_from(time).ok());
        match poll(&mut [PollFd::new(socket, PollFlags::IN)], timeout.as_ref()) {
            Ok(0) => adapter().time_out(),
            Ok(_) => match messages.handle_request() {
                Ok(()) | Err(Error::SocketRetry(_)) => {}
                Err(error) => return error,
            },
            Err(_) => {}
        }
    }
}
