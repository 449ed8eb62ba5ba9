//! The driver's side of a split virtqueue (VIRTIO 1.2, section 2.7).

use std::cell::RefCell;
use std::fs::File;
use std::io::{Read, Write};
use std::sync::atomic::{Ordering, fence};

use rustix::event::{EventfdFlags, eventfd};
use vm_memory::{Bytes, GuestAddress, GuestMemoryMmap};

use super::{Buffer, Memory};

#[derive(Clone, Copy, Debug, Default)]
pub struct Descriptor {
    pub address: u64,
    pub len: u32,
    pub flags: u16,
    pub next: u16,
}

impl Descriptor {
    pub const SIZE: usize = 16;
    pub const NEXT: u16 = 1;
    pub const WRITE: u16 = 2;
    pub const INDIRECT: u16 = 4;

    pub fn new(buffer: Buffer, flags: u16) -> Self {
        Self { address: buffer.address, len: buffer.len as u32, flags, next: 0 }
    }

    pub fn readable(buffer: Buffer) -> Self {
        Self::new(buffer, 0)
    }

    pub fn writable(buffer: Buffer) -> Self {
        Self::new(buffer, Self::WRITE)
    }

    /// Links `chain` up in `table`, and returns the descriptor that points there.
    pub fn indirect(memory: &Memory, table: Buffer, chain: impl Iterator<Item = Self>) -> Self {
        let mut chain = chain.peekable();
        let mut count = 0;
        while let Some(descriptor) = chain.next() {
            let next = chain.peek().map(|_| count + 1);
            descriptor.then(next).store(memory, table, count);
            count += 1;
        }
        let used = table.slice(0, usize::from(count) * Self::SIZE);
        Self::new(used, Self::INDIRECT)
    }

    pub fn then(self, next: Option<u16>) -> Self {
        let flags = self.flags | Self::NEXT;
        next.map_or(self, |next| Self { flags, next, ..self })
    }

    pub fn store(self, memory: &GuestMemoryMmap, table: Buffer, index: u16) {
        let mut bytes = [0; Self::SIZE];
        bytes[..8].copy_from_slice(&self.address.to_le_bytes());
        bytes[8..12].copy_from_slice(&self.len.to_le_bytes());
        bytes[12..14].copy_from_slice(&self.flags.to_le_bytes());
        bytes[14..].copy_from_slice(&self.next.to_le_bytes());
        let entry = table.slice(usize::from(index) * Self::SIZE, Self::SIZE);
        let address = GuestAddress(entry.address);
        memory.write_slice(&bytes, address).unwrap();
    }
}

pub struct Ring {
    pub size: u16,
    pub table: Buffer,
    pub available: Buffer,
    pub used: Buffer,
    pub kick: File,
    pub call: File,
    memory: GuestMemoryMmap,
    driver: RefCell<Driver>,
}

/// What the driver remembers outside shared memory.
#[derive(Default)]
struct Driver {
    event_idx: bool,
    next_available: u16,
    next_used: u16,
    free: Vec<u16>,
    links: Vec<Option<u16>>,
    /// By head: how many bytes the device said it wrote.
    finished: Vec<Option<u32>>,
}

/// Both rings start with their flags, then their index, then their entries.
const INDEX: usize = 2;
const ENTRIES: usize = 4;
const USED_ENTRY: usize = 8;
const NO_NOTIFY: u16 = 1;

impl Ring {
    pub(super) fn new(memory: &Memory, size: u16) -> Self {
        let event = || eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK).unwrap();
        let entries = usize::from(size);
        Self {
            size,
            table: memory.allocate(entries * Descriptor::SIZE),
            available: memory.allocate(ENTRIES + entries * 2 + 2),
            used: memory.allocate(ENTRIES + entries * USED_ENTRY + 2),
            kick: event().into(),
            call: event().into(),
            memory: GuestMemoryMmap::clone(memory),
            driver: RefCell::default(),
        }
    }

    /// Starts afresh, as a newly loaded driver does.
    pub(super) fn initialize(&self, memory: &Memory, event_idx: bool) {
        for part in [self.available, self.used] {
            memory.put(part, &vec![0; part.len]);
        }
        self.driver.replace(Driver {
            event_idx,
            free: (0..self.size).rev().collect(),
            links: vec![None; self.size.into()],
            finished: vec![None; self.size.into()],
            ..Driver::default()
        });
    }

    /// Links `chain` up in the descriptor table, offers it, and returns its head.
    pub fn push(&self, chain: impl IntoIterator<Item = Descriptor>) -> u16 {
        let mut driver = self.driver.borrow_mut();
        let mut chain = chain.into_iter().peekable();
        let head = driver.free.pop().expect("the ring is full");
        let mut index = head;
        while let Some(descriptor) = chain.next() {
            let more = chain.peek();
            let next = more.map(|_| driver.free.pop().expect("the ring is full"));
            descriptor.then(next).store(&self.memory, self.table, index);
            driver.links[usize::from(index)] = next;
            index = next.unwrap_or(index);
        }
        drop(driver);
        self.offer(head);
        head
    }

    /// Makes `head` available, and kicks unless the device asked not to be.
    pub fn offer(&self, head: u16) {
        let mut driver = self.driver.borrow_mut();
        let position = driver.next_available;
        let entry = ENTRIES + usize::from(position % self.size) * 2;
        self.store(self.available, entry, head);
        driver.next_available = position.wrapping_add(1);
        self.set_available_index(driver.next_available);
        fence(Ordering::SeqCst);
        let wanted = if driver.event_idx {
            self.load(self.used, self.used.len - 2) == position
        } else {
            self.load(self.used, 0) & NO_NOTIFY == 0
        };
        if wanted {
            self.notify();
        }
    }

    pub fn set_available_index(&self, index: u16) {
        self.store(self.available, INDEX, index);
    }

    pub fn used_index(&self) -> u16 {
        self.load(self.used, INDEX)
    }

    pub fn notify(&self) {
        (&self.kick).write_all(&1u64.to_ne_bytes()).unwrap();
    }

    /// Collects finished chains, but only after an interrupt: a lost one hangs us like a guest.
    pub fn handle_interrupt(&self) {
        if (&self.call).read(&mut [0; 8]).is_err() {
            return;
        }
        let mut driver = self.driver.borrow_mut();
        while driver.next_used != self.used_index() {
            let entry = ENTRIES + usize::from(driver.next_used % self.size) * USED_ENTRY;
            let address = GuestAddress(self.used.address + entry as u64);
            let [head, written]: [u32; 2] = self.memory.read_obj(address).unwrap();
            assert!(!driver.free.contains(&(head as u16)), "chain {head} was completed and is not in flight");
            let earlier = driver.finished[head as usize].replace(written);
            assert_eq!(earlier, None, "chain {head} was completed twice");
            driver.next_used = driver.next_used.wrapping_add(1);
            self.store(self.available, self.available.len - 2, driver.next_used);
            fence(Ordering::SeqCst);
        }
    }

    /// How many chains are finished and have not been waited for.
    pub fn unclaimed(&self) -> usize {
        self.handle_interrupt();
        self.driver.borrow().finished.iter().flatten().count()
    }

    pub fn is_finished(&self, head: u16) -> bool {
        self.driver.borrow().finished[usize::from(head)].is_some()
    }

    /// Frees the chain if it has finished, and tells how many bytes the device wrote.
    pub(super) fn reclaim(&self, head: u16) -> Option<u32> {
        let mut driver = self.driver.borrow_mut();
        let written = driver.finished[usize::from(head)].take()?;
        let mut link = Some(head);
        while let Some(index) = link {
            driver.free.push(index);
            link = driver.links[usize::from(index)];
        }
        Some(written)
    }

    fn load(&self, part: Buffer, offset: usize) -> u16 {
        let address = GuestAddress(part.address + offset as u64);
        self.memory.load(address, Ordering::Acquire).unwrap()
    }

    fn store(&self, part: Buffer, offset: usize, value: u16) {
        let address = GuestAddress(part.address + offset as u64);
        let stored = self.memory.store(value, address, Ordering::Release);
        stored.unwrap();
    }
}
