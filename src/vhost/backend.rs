//! The messages of the vhost-user protocol, as QEMU's docs/interop/vhost-user.rst defines them.

use std::fs::File;

use vhost::vhost_user::message::*;
use vhost::vhost_user::{Error, GpuBackend, Result, VhostUserBackendReqHandlerMut};
use virtio_bindings::virtio_config::{
    VIRTIO_F_ACCESS_PLATFORM, VIRTIO_F_ANY_LAYOUT, VIRTIO_F_RING_PACKED, VIRTIO_F_VERSION_1,
};
use virtio_bindings::virtio_ring::{VIRTIO_RING_F_EVENT_IDX, VIRTIO_RING_F_INDIRECT_DESC};
use virtio_bindings::virtio_scsi::{VIRTIO_SCSI_F_CHANGE, VIRTIO_SCSI_F_HOTPLUG, VIRTIO_SCSI_F_T10_PI};
use virtio_queue::QueueT;

use super::adapter::{Adapter, QUEUES};
use super::inflight::{self, InflightLog};
use super::memory::MemoryTable;
use super::violation::{self, Violation};

/// QEMU passes CHANGE and ANY_LAYOUT on from the guest without asking whether we have them.
const FEATURES: u64 = VhostUserVirtioFeatures::PROTOCOL_FEATURES.bits()
    | 1 << VIRTIO_F_VERSION_1
    | 1 << VIRTIO_F_ANY_LAYOUT
    | 1 << VIRTIO_RING_F_INDIRECT_DESC
    | 1 << VIRTIO_RING_F_EVENT_IDX
    | 1 << VIRTIO_SCSI_F_HOTPLUG
    | 1 << VIRTIO_SCSI_F_CHANGE;

/// The options of QEMU's device that offer the guest a feature that we lack.
const DEVICE_OPTIONS: [(u32, &str); 3] = [
    (VIRTIO_F_RING_PACKED, "packed=on"),
    (VIRTIO_SCSI_F_T10_PI, "t10_pi=on"),
    (VIRTIO_F_ACCESS_PLATFORM, "iommu_platform=on"),
];

/// A front end could pass a full pipe for an eventfd, and must not block us with it.
fn nonblocking(file: Option<File>) -> Option<File> {
    file.filter(|file| rustix::io::ioctl_fionbio(file, true).is_ok())
}

impl Adapter {
    /// The crate's errors have no room for a cause, so it goes with the hang-up.
    fn attempt<T>(&mut self, step: impl FnOnce(&mut Self) -> violation::Result<T>) -> Result<T> {
        step(self).map_err(|violation| {
            self.hangup.hang_up(&violation);
            Error::InvalidParam
        })
    }
}

/// The messages of protocol features that are not offered.
macro_rules! not_offered {
    ($($name:ident($($kind:ty),*) -> $output:ty;)*) => {
        $(fn $name(&mut self, $(_: $kind),*) -> Result<$output> {
            Err(Error::InvalidOperation(concat!(stringify!($name), " is not offered")))
        })*
    };
}

impl VhostUserBackendReqHandlerMut for Adapter {
    /// `device_del` leaves the socket open, and `device_add` begins a new session on it.
    fn set_owner(&mut self) -> Result<()> {
        self.new_session();
        Ok(())
    }

    fn reset_owner(&mut self) -> Result<()> {
        self.rings.iter().for_each(|ring| self.enable(ring, false));
        Ok(())
    }

    fn reset_device(&mut self) -> Result<()> {
        self.reset();
        Ok(())
    }

    fn get_features(&mut self) -> Result<u64> {
        Ok(FEATURES)
    }

    fn set_features(&mut self, features: u64) -> Result<()> {
        let has = |bit: u32| features & 1 << bit != 0;
        if features & !FEATURES != 0 {
            let option = DEVICE_OPTIONS.into_iter().find(|(bit, _)| has(*bit)).map(|(_, option)| option);
            return self
                .attempt(|_| Err(option.map_or(Violation::Features(features & !FEATURES), Violation::DeviceOption)));
        }
        for ring in &self.rings {
            ring.state().queue.set_event_idx(has(VIRTIO_RING_F_EVENT_IDX));
            if features & VhostUserVirtioFeatures::PROTOCOL_FEATURES.bits() == 0 {
                self.enable(ring, true);
            }
        }
        self.wants_events = has(VIRTIO_SCSI_F_HOTPLUG);
        self.negotiate();
        Ok(())
    }

    fn get_protocol_features(&mut self) -> Result<VhostUserProtocolFeatures> {
        use VhostUserProtocolFeatures as Feature;
        Ok(Feature::MQ | Feature::REPLY_ACK | Feature::RESET_DEVICE | Feature::INFLIGHT_SHMFD)
    }

    fn set_protocol_features(&mut self, _features: u64) -> Result<()> {
        Ok(())
    }

    fn get_queue_num(&mut self) -> Result<u64> {
        Ok(QUEUES as u64)
    }

    fn set_mem_table(
        &mut self,
        regions: &[VhostUserMemoryRegion],
        files: Vec<File>,
        _postcopy: Option<bool>,
    ) -> Result<Option<Vec<u64>>> {
        self.attempt(|adapter| MemoryTable::map(regions, files).map(|table| adapter.set_memory(table))).map(|()| None)
    }

    fn get_inflight_fd(&mut self, wanted: &VhostUserInflight) -> Result<(VhostUserInflight, File)> {
        let rings = wanted.num_queues;
        let area = VhostUserInflight::new(inflight::size_for(rings), 0, rings, wanted.queue_size);
        self.attempt(|adapter| adapter.ring(u32::from(rings) - 1).and_then(|_| Ok((area, inflight::create(rings)?))))
    }

    fn set_inflight_fd(&mut self, area: &VhostUserInflight, file: File) -> Result<()> {
        self.attempt(|adapter| {
            let logs = InflightLog::map(file, area.mmap_offset, area.mmap_size, area.num_queues)?;
            adapter.rings.iter().zip(logs).for_each(|(ring, log)| ring.state().log = Some(log));
            Ok(())
        })
    }

    fn set_vring_num(&mut self, index: u32, size: u32) -> Result<()> {
        self.attempt(|adapter| Ok(adapter.ring(index)?.state().queue.try_set_size(size.try_into().unwrap_or(0))?))
    }

    fn set_vring_addr(
        &mut self,
        index: u32,
        _flags: VhostUserVringAddrFlags,
        table: u64,
        used: u64,
        available: u64,
        _log: u64,
    ) -> Result<()> {
        self.attempt(|adapter| {
            let (ring, memory) = (adapter.ring(index)?, &adapter.memory);
            let queue = &mut ring.state().queue;
            queue.try_set_desc_table_address(memory.guest_address(table)?)?;
            queue.try_set_avail_ring_address(memory.guest_address(available)?)?;
            queue.try_set_used_ring_address(memory.guest_address(used)?)?;
            queue.set_next_used(queue.used_idx(&*memory.memory, std::sync::atomic::Ordering::Acquire)?.0);
            Ok(())
        })
    }

    fn set_vring_base(&mut self, index: u32, base: u32) -> Result<()> {
        self.attempt(|adapter| adapter.ring(index).map(|ring| ring.state().set_base(base as u16)))
    }

    fn get_vring_base(&mut self, index: u32) -> Result<VhostUserVringState> {
        let ring = self.attempt(|adapter| adapter.ring(index))?;
        self.stop(std::slice::from_ref(&ring));
        let mut state = ring.state();
        state.call = None;
        Ok(VhostUserVringState::new(index, state.position().next.into()))
    }

    fn set_vring_kick(&mut self, index: u8, kick: Option<File>) -> Result<()> {
        self.attempt(|adapter| adapter.start(&*adapter.ring(index.into())?, nonblocking(kick)))
    }

    /// QEMU starts a ring before it sends this descriptor. An interrupt for a request that was
    /// completed in between, or just before a daemon died, would be lost and hang the guest.
    fn set_vring_call(&mut self, index: u8, call: Option<File>) -> Result<()> {
        let mut state = self.rings[usize::from(index)].state();
        state.call = nonblocking(call);
        if state.queue.ready() {
            state.interrupt();
        }
        Ok(())
    }

    fn set_vring_err(&mut self, _index: u8, _file: Option<File>) -> Result<()> {
        Ok(())
    }

    fn set_vring_enable(&mut self, index: u32, enabled: bool) -> Result<()> {
        self.attempt(|adapter| adapter.ring(index).map(|ring| adapter.enable(&ring, enabled)))
    }

    not_offered! {
        get_config(u32, u32, VhostUserConfigFlags) -> Vec<u8>;
        set_config(u32, &[u8], VhostUserConfigFlags) -> ();
        set_gpu_socket(GpuBackend) -> ();
        get_shared_object(VhostUserSharedMsg) -> File;
        get_max_mem_slots() -> u64;
        add_mem_region(&VhostUserSingleMemoryRegion, File, Option<bool>) -> Option<u64>;
        remove_mem_region(&VhostUserSingleMemoryRegion) -> ();
        set_device_state_fd(VhostTransferStateDirection, VhostTransferStatePhase, File) -> Option<File>;
        check_device_state() -> ();
        get_shmem_config() -> VhostUserShMemConfig;
        set_log_base(&VhostUserLog, File) -> ();
    }
}
