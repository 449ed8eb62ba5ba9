//! The daemon's end of the control socket.

use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use parking_lot::Mutex;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use serde_json::{Value, json};

use super::protocol::{Request, send};
use crate::bus::{Bus, EventKind, Filter, Initiator, LogicalUnit, Topology};
use crate::daemon::error::{Error, Result};
use crate::daemon::operator::Operator;
use crate::daemon::process;
use crate::daemon::suggestion::Unknown;
use crate::device::{Alerts, Reset};
use crate::media::Name;

const MAX_REQUEST: u64 = 64 << 10;
/// How often a quiet trace looks whether its reader is still there.
const POLL_INTERVAL: Duration = Duration::from_secs(1);

pub struct Server {
    bus: Arc<Bus>,
    operator: Mutex<Operator>,
}

impl Server {
    pub fn new(bus: Arc<Bus>, operator: Operator) -> Arc<Self> {
        Arc::new(Self { bus, operator: Mutex::new(operator) })
    }

    /// Each request gets a thread, so that a reset never waits behind another request.
    pub fn serve(self: Arc<Self>, listener: &UnixListener) {
        for stream in listener.incoming() {
            let server = self.clone();
            let started = (stream.map_err(Error::during("accept a control connection")))
                .and_then(|stream| process::spawn("control", move || _ = server.handle_connection(&stream)));
            if let Err(error) = started {
                log::error!("{error}");
                thread::sleep(POLL_INTERVAL);
            }
        }
    }

    fn handle_connection(&self, mut stream: &UnixStream) -> io::Result<()> {
        let mut line = String::new();
        BufReader::new(stream.take(MAX_REQUEST)).read_line(&mut line)?;
        let answer = match serde_json::from_str(&line) {
            Ok(Request::Trace(filter)) if self.check(&filter).is_ok() => return self.trace(stream, filter),
            Ok(request) => self.answer(request),
            Err(error) => Err(Error::during("understand a command, which may be of another release")(error)),
        };
        send(&mut stream, &answer.map_err(|error| error.to_string()))
    }

    fn answer(&self, request: Request) -> Result<Value> {
        let (bus, topology) = (&self.bus, &*self.bus.topology());
        match request {
            Request::Status => return Ok(json!(bus.report())),
            Request::Trace(filter) => self.check(&filter)?,
            Request::ResetBus => bus.reset(topology.units(), &[Reset::Hard], None, "hard reset by the operator"),
            Request::ResetTarget(target) => {
                topology.target(target).next().ok_or(Error::NoSuchTarget(target))?;
                bus.reset(
                    topology.target(target),
                    &[Reset::Unit],
                    None,
                    &format!("reset of target {target} by the operator"),
                );
            }
            Request::ResetUnit(device) => {
                bus.reset([find_unit(topology, &device)?], &[Reset::Unit], None, "logical unit reset by the operator");
            }
            Request::PowerCycle(device) => {
                let units = device.map_or_else(
                    || Ok(topology.units().collect()),
                    |device| find_unit(topology, &device).map(|unit| vec![unit]),
                )?;
                bus.reset(units, &[Reset::PowerCycle], None, "power cycle by the operator");
            }
            Request::Link { vm, up } => bus.set_link(find_initiator(topology, &vm)?, up),
            Request::AddFault { device, fault } => {
                fault.vm.iter().try_for_each(|vm| find_initiator(topology, vm).map(drop))?;
                let unit = find_unit(topology, &device)?;
                if !unit.has_opcode(fault.opcode) {
                    return Err(Error::NoSuchOpcode { device, opcode: fault.opcode });
                }
                unit.edit_faults(|faults| faults.push(fault));
            }
            Request::RaiseAlert { device, flag } => {
                find_unit(topology, &device)?.device().alerts().ok_or(Error::NoAlerts(device))?.inject(flag);
            }
            Request::ListFaults => {
                let of_unit = |unit: &LogicalUnit| {
                    unit.edit_faults(|faults| faults.iter().map(|fault| format!("{} {fault}", unit.name())).collect())
                };
                return Ok(json!(topology.units().flat_map::<Vec<String>, _>(of_unit).collect::<Vec<_>>()));
            }
            Request::ClearFaults => {
                topology.units().for_each(|unit| unit.edit_faults(Vec::clear));
                topology.units().for_each(LogicalUnit::end_delays);
                topology.units().for_each(|unit| _ = unit.device().alerts().map(Alerts::clear_injected));
            }
            Request::Operator(action) => {
                let done = self.operator.lock().run(&action)?;
                bus.events.record(EventKind::Media, None, None, format!("operator: {done}"));
                return Ok(json!(done));
            }
        }
        Ok(Value::Null)
    }

    fn trace(&self, stream: &UnixStream, filter: Filter) -> io::Result<()> {
        let subscription = self.bus.events.subscribe(filter);
        let mut reader = BufWriter::new(stream);
        send(&mut reader, &Ok::<(), String>(()))?;
        // A reader sends nothing more, so input means that it has gone.
        while poll(&mut [PollFd::new(stream, PollFlags::IN)], Some(&Timespec::default())).unwrap_or(0) == 0 {
            reader.flush()?;
            subscription.take(POLL_INTERVAL).iter().try_for_each(|event| send(&mut reader, event))?;
        }
        Ok(())
    }

    fn check(&self, filter: &Filter) -> Result {
        let topology = &self.bus.topology();
        filter.vms.iter().try_for_each(|vm| find_initiator(topology, vm).map(drop))?;
        filter.devices.iter().try_for_each(|device| find_unit(topology, device).map(drop))
    }
}

fn find_unit<'a>(topology: &'a Topology, name: &Name) -> Result<&'a LogicalUnit> {
    let unknown = || Unknown::new("device", name, topology.units().map(|unit| &**unit.name()));
    Ok(topology.units().find(|unit| unit.name() == name).ok_or_else(unknown)?)
}

fn find_initiator<'a>(Topology { initiators, .. }: &'a Topology, name: &Name) -> Result<&'a Initiator> {
    let unknown = || Unknown::new("VM", name, initiators.iter().map(|initiator| &*initiator.name));
    Ok(initiators.iter().find(|initiator| initiator.name == *name).ok_or_else(unknown)?)
}
