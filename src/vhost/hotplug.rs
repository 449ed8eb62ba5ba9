//! Tells a running guest of units that come and go, on the event queue (virtio 1.2, 5.6.6.3).

use std::collections::BTreeMap;
use std::sync::Arc;

use virtio_bindings::virtio_scsi::{
    VIRTIO_SCSI_EVT_RESET_REMOVED, VIRTIO_SCSI_EVT_RESET_RESCAN, VIRTIO_SCSI_T_TRANSPORT_RESET,
};
use zerocopy::little_endian::U32;
use zerocopy::{Immutable, IntoBytes};

use super::ring::Ring;
use super::violation::Result;
use crate::bus::Address;

/// `virtio_scsi_event`.
#[derive(IntoBytes, Immutable)]
#[repr(C)]
struct Event {
    event: U32,
    lun: [u8; 8],
    reason: U32,
}

/// The units as the guest knows them. Nothing piles up for a guest that offers no buffers.
pub struct Hotplug(pub BTreeMap<Address, u64>);

impl Hotplug {
    /// Returns whether the guest now knows of all the `units`, or else has run out of buffers.
    pub fn catch_up(&mut self, units: &BTreeMap<Address, u64>, ring: &Arc<Ring>) -> Result<bool> {
        loop {
            let gone = self.0.iter().find(|(address, unit)| units.get(address) != Some(unit));
            let new = || units.iter().find(|(address, _)| !self.0.contains_key(address));
            let Some((&address, &unit)) = gone.or_else(new) else { return Ok(true) };
            let Some(mut taken) = ring.pop()? else { return Ok(false) };
            let reason = if self.0.remove(&address).is_some() {
                VIRTIO_SCSI_EVT_RESET_REMOVED
            } else {
                self.0.insert(address, unit);
                VIRTIO_SCSI_EVT_RESET_RESCAN
            };
            // Linux takes both bytes for the LUN, so the bit of flat addressing must be clear.
            let [high, low] = address.lun.to_be_bytes();
            let lun = [1, address.target, high, low, 0, 0, 0, 0];
            let event = Event { event: VIRTIO_SCSI_T_TRANSPORT_RESET.into(), lun, reason: reason.into() };
            let room = taken.chain.reserve_response(size_of::<Event>())?;
            taken.chain.respond(room, event.as_bytes());
            taken.complete();
        }
    }
}
