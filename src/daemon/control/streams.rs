//! The requests that last: a trace, a recording, and waiting for something.

use std::io::{self, BufWriter, Write};
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use serde::Serialize;

use super::protocol::send;
use crate::bus::{Bus, BusReport, Event, EventKind, Filter};

/// How often a quiet stream looks whether its reader is still there.
const POLL_INTERVAL: Duration = Duration::from_millis(100);
const WAIT_INTERVAL: Duration = Duration::from_millis(5);
const RECORDING_FORMAT: u32 = 1;

/// A client sends nothing after its request, so input means that it has gone or has had enough.
fn is_wanted_after(stream: &UnixStream, time: Duration) -> bool {
    poll(&mut [PollFd::new(stream, PollFlags::IN)], Timespec::try_from(time).ok().as_ref()).unwrap_or(0) == 0
}

pub fn trace(bus: &Bus, stream: &UnixStream, filter: Filter) -> io::Result<()> {
    let (subscription, mut reader) = (bus.events.subscribe(Some(filter)), BufWriter::new(stream));
    send(&mut reader, &Ok::<(), String>(()))?;
    while is_wanted_after(stream, Duration::ZERO) {
        reader.flush()?;
        subscription.take(POLL_INTERVAL).iter().try_for_each(|event| send(&mut reader, event))?;
    }
    Ok(())
}

/// A line of a recording. The numbers show one that has gone missing.
#[derive(Serialize)]
pub struct Line<'a> {
    pub line: u64,
    #[serde(flatten)]
    pub event: &'a Event,
    #[serde(flatten)]
    pub state: Option<State>,
}

#[derive(Serialize)]
pub struct State {
    format: u32,
    #[serde(flatten)]
    bus: BusReport,
}

pub fn record(bus: &Bus, stream: &UnixStream) -> io::Result<()> {
    let remark = |kind: EventKind, text: &str| Event::new(kind, None, None, text.to_owned());
    let (first, (state, subscription)) = (remark(EventKind::State, "the recording starts"), bus.start_recording());
    let mut reader = BufWriter::with_capacity(1 << 16, stream);
    send(&mut reader, &Ok::<(), String>(()))?;
    send(&mut reader, &Line { line: 1, event: &first, state: Some(State { format: RECORDING_FORMAT, bus: state }) })?;
    let (mut lines, mut goes_on) = (2.., true);
    while goes_on {
        reader.flush()?;
        goes_on = is_wanted_after(stream, Duration::ZERO) && !bus.events.is_closed();
        let mut events = subscription.take(if goes_on { POLL_INTERVAL } else { Duration::ZERO });
        events.extend((!goes_on).then(|| remark(EventKind::End, "the recording ends")));
        events
            .iter()
            .zip(&mut lines)
            .try_for_each(|(event, line)| send(&mut reader, &Line { line, event, state: None }))?;
    }
    reader.flush()
}

/// Returns whether it happened before the time was up or the client gone.
pub fn wait_until(stream: &UnixStream, timeout: Option<Duration>, has_happened: impl Fn() -> bool) -> bool {
    let start = Instant::now();
    while !has_happened() {
        if timeout.is_some_and(|timeout| start.elapsed() >= timeout) || !is_wanted_after(stream, WAIT_INTERVAL) {
            return false;
        }
    }
    true
}
