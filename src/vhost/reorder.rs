//! Surviving a restart with a front end that keeps no in-flight log. QEMU keeps one.
//!
//! Such a front end resumes the available ring at the used index. So before a request is answered,
//! those that it overtook move up by one there, in entries that the driver is done with. Its own
//! head is first put into the used entry, so that a move that was cut short can be mended.

use std::sync::atomic::Ordering;

use virtio_queue::{Queue, QueueT};
use vm_memory::{Bytes, GuestAddress, GuestMemoryMmap};

use super::violation::Result;

/// Both rings start with their flags and their index.
const FIRST_ENTRY: u64 = 4;

pub fn available_entry(queue: &Queue, index: u16) -> GuestAddress {
    GuestAddress(queue.avail_ring().wrapping_add(FIRST_ENTRY + 2 * u64::from(index % queue.size())))
}

pub fn used_entry(queue: &Queue, index: u16) -> GuestAddress {
    GuestAddress(queue.used_ring().wrapping_add(FIRST_ENTRY + 8 * u64::from(index % queue.size())))
}

/// The stores that let `head` be answered before the `overtaken`, which are given oldest first.
pub fn overtake(queue: &Queue, head: u16, overtaken: &[u16]) -> impl Iterator<Item = (GuestAddress, u16)> {
    let used = queue.next_used();
    let moved =
        move |(place, older): (usize, &u16)| (available_entry(queue, used.wrapping_add(place as u16 + 1)), *older);
    [(used_entry(queue, used), head)].into_iter().chain(overtaken.iter().enumerate().rev().map(moved))
}

/// An unfinished move has left one head twice in a row, in place of the one that was to be answered.
pub fn mend(queue: &Queue, memory: &GuestMemoryMmap) -> Result {
    let used = queue.next_used();
    let offered = queue.avail_idx(memory, Ordering::Acquire)?.0.wrapping_sub(used).min(queue.size());
    let load = |address: GuestAddress| memory.load::<u16>(address, Ordering::Relaxed);
    for ahead in 1..offered {
        let [entry, next] = [ahead - 1, ahead].map(|ahead| available_entry(queue, used.wrapping_add(ahead)));
        if load(entry)? == load(next)? {
            return Ok(memory.store(load(used_entry(queue, used))?, entry, Ordering::Relaxed)?);
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_request_is_offered_once_wherever_the_move_stops() {
        for stores in 0..=4 {
            let memory = GuestMemoryMmap::from_ranges(&[(GuestAddress(0), 0x1000)]).unwrap();
            let mut queue = Queue::new(8).unwrap();
            queue.try_set_avail_ring_address(GuestAddress(0x100)).unwrap();
            queue.try_set_used_ring_address(GuestAddress(0x200)).unwrap();
            queue.set_next_used(0xFFFE);
            let entries = [0xFFFE, 0xFFFF, 0, 1, 2].map(|index| available_entry(&queue, index));
            let offer = entries.into_iter().zip([1, 2, 3, 4, 5]).chain([(GuestAddress(0x102), 3)]);
            for (address, value) in offer.chain(overtake(&queue, 4, &[1, 2, 3]).take(stores)) {
                memory.write_obj(value.to_le(), address).unwrap();
            }
            mend(&queue, &memory).unwrap();
            let mut heads = entries.map(|entry| u16::from_le(memory.read_obj(entry).unwrap()));
            heads.sort();
            assert_eq!(heads, [1, 2, 3, 4, 5], "after {stores} stores");
        }
    }
}
