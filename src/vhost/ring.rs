//! One split virtqueue (virtio 1.2, 2.7): taking requests and answering them.

use std::collections::VecDeque;
use std::fs::File;
use std::io::Write;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use parking_lot::{Mutex, MutexGuard};
use virtio_queue::{Queue, QueueT};
use vm_memory::Bytes;

use super::chain::{Chain, DescriptorTable};
use super::hangup::Hangup;
use super::inflight::{InflightLog, MAX_QUEUE_SIZE};
use super::memory::Memory;
use super::reorder::{self, available_entry, used_entry};
use super::violation::{Result, Violation};

/// Where a ring is. A paused VM resumes at the same place.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RingPosition {
    pub table: u64,
    pub next: u16,
    /// Some request has been answered since the driver set the ring up.
    pub has_history: bool,
}

pub struct Ring {
    pub index: usize,
    hangup: Arc<Hangup>,
    state: Mutex<RingState>,
}

pub struct RingState {
    /// It is "ready" from the ring's start to its stop.
    pub queue: Queue,
    pub memory: Memory,
    pub enabled: bool,
    pub kick: Option<File>,
    pub call: Option<File>,
    pub log: Option<InflightLog>,
    /// The heads that an earlier daemon left unanswered. They come before the available ring.
    recovered: VecDeque<u16>,
    /// The heads of unanswered requests, oldest first.
    in_flight: Vec<u16>,
}

impl RingState {
    pub fn position(&self) -> RingPosition {
        // The 16-bit index may have wrapped to 0. But a driver clears a new ring, and no answer is empty.
        let first_answer = self.memory.read_obj::<u64>(used_entry(&self.queue, 0)).unwrap_or(0);
        let next = self.queue.next_avail().wrapping_sub(self.recovered.len() as u16);
        let has_history = first_answer != 0 || self.queue.next_used() != 0 || next != 0;
        RingPosition { table: self.queue.desc_table(), next, has_history }
    }

    pub fn set_base(&mut self, next: u16) {
        self.recovered.clear();
        self.queue.set_next_avail(next);
    }

    pub fn start(&mut self) -> Result {
        let (size, used) = (self.queue.size(), self.queue.next_used());
        let has_history = self.position().has_history;
        self.recovered.clear();
        match &mut self.log {
            Some(log) if has_history => self.recovered = log.recover(size, used).into(),
            Some(log) => log.clear(size, used),
            None => reorder::mend(&self.queue, &self.memory)?,
        }
        if !self.recovered.is_empty() {
            self.queue.set_next_avail(used.wrapping_add(self.recovered.len() as u16));
        }
        self.queue.set_ready(true);
        Ok(())
    }

    pub fn is_drained(&self) -> bool {
        self.in_flight.is_empty()
    }

    pub fn interrupt(&self) {
        _ = self.call.as_ref().map(|mut call| call.write(&1u64.to_ne_bytes()));
    }

    fn offered(&self) -> Result<u16> {
        Ok(self.queue.avail_idx(&*self.memory, Ordering::Acquire)?.0.wrapping_sub(self.queue.next_avail()))
    }

    fn take(&mut self) -> Result<Option<(u16, Chain)>> {
        let (size, next) = (self.queue.size(), self.queue.next_avail());
        let head = match (self.recovered.front(), self.offered()?) {
            (Some(head), _) => *head,
            (None, 0) => return Ok(None),
            (None, offered) if offered > size || self.in_flight.len() >= size.into() => {
                return Err(Violation::Overfull);
            }
            (None, _) => u16::from_le(self.memory.load(available_entry(&self.queue, next), Ordering::Acquire)?),
        };
        let table = DescriptorTable { address: self.queue.desc_table(), size: size.into() };
        let chain = Chain::parse(table, head, self.memory.clone())?;
        if self.recovered.pop_front().is_none() {
            self.queue.set_next_avail(next.wrapping_add(1));
            self.log.iter_mut().for_each(|log| log.take(head));
        }
        self.in_flight.push(head);
        Ok(Some((head, chain)))
    }

    /// Takes a request off the list of those in flight. Returns how many older ones stay.
    fn retire(&mut self, head: u16) -> usize {
        let place = self.in_flight.iter().position(|other| *other == head);
        place.inspect(|place| _ = self.in_flight.remove(*place)).unwrap_or(0)
    }

    fn answer(&mut self, head: u16, written: u32) -> Result {
        let overtaken = self.retire(head);
        let Self { queue, memory, log, in_flight, .. } = self;
        match log {
            Some(log) => log.begin_answer(head),
            None if overtaken == 0 => {}
            None => reorder::overtake(queue, head, &in_flight[..overtaken])
                .try_for_each(|(address, head)| memory.store(head.to_le(), address, Ordering::Release))?,
        }
        queue.add_used(&**memory, head, written)?;
        log.iter().for_each(|log| log.end_answer(head, queue.next_used()));
        if queue.needs_notification(&**memory)? {
            self.interrupt();
        }
        Ok(())
    }
}

impl Ring {
    pub fn new(index: usize, hangup: Arc<Hangup>) -> Arc<Self> {
        let state = RingState {
            queue: Queue::new(MAX_QUEUE_SIZE).expect("the size is a power of two"),
            memory: Memory::default(),
            enabled: false,
            kick: None,
            call: None,
            log: None,
            recovered: VecDeque::new(),
            in_flight: Vec::new(),
        };
        Arc::new(Self { index, hangup, state: Mutex::new(state) })
    }

    pub fn state(&self) -> MutexGuard<'_, RingState> {
        self.state.lock()
    }

    pub fn is_started(&self) -> bool {
        self.state().queue.ready()
    }

    /// The ring's state, if guest memory may be touched for it.
    fn running(&self) -> Option<MutexGuard<'_, RingState>> {
        Some(self.state()).filter(|state| state.queue.ready() && state.enabled)
    }

    pub fn pop(self: &Arc<Self>) -> Result<Option<InFlight>> {
        let taken = self.running().map_or(Ok(None), |mut state| state.take())?;
        Ok(taken.map(|(head, chain)| InFlight { chain, head: Some(head), ring: self.clone() }))
    }

    pub fn has_request(&self) -> bool {
        self.running().is_some_and(|state| !state.recovered.is_empty() || state.offered().is_ok_and(|count| count > 0))
    }

    /// Returns whether a request is already waiting.
    pub fn ask_for_kicks(&self) -> bool {
        self.running().is_some_and(|mut state| {
            let RingState { queue, memory, recovered, .. } = &mut *state;
            queue.enable_notification(&**memory).unwrap_or(false) || !recovered.is_empty()
        })
    }

    pub fn decline_kicks(&self) {
        if let Some(RingState { queue, memory, .. }) = self.running().as_deref_mut() {
            _ = queue.disable_notification(&**memory);
        }
    }
}

/// A request that has been taken from a ring. The ring does not stop until it is dropped.
pub struct InFlight {
    pub chain: Chain,
    /// `None` once it is answered.
    head: Option<u16>,
    ring: Arc<Ring>,
}

impl InFlight {
    pub fn complete(mut self) {
        let answered = self.head.take().map(|head| self.ring.state().answer(head, self.chain.written as u32));
        if let Some(Err(violation)) = answered {
            self.ring.hangup.hang_up(&violation);
        }
    }
}

impl Drop for InFlight {
    fn drop(&mut self) {
        if let Some(head) = self.head {
            self.ring.state().retire(head);
        }
    }
}
