//! A SCSI command and how to frame it for virtio-scsi (VIRTIO 1.2, section 5.6.6).

use super::Buffer;

/// The subtypes of a task management request.
pub mod tmf {
    pub const ABORT_TASK: u32 = 0;
    pub const ABORT_TASK_SET: u32 = 1;
    pub const CLEAR_ACA: u32 = 2;
    pub const CLEAR_TASK_SET: u32 = 3;
    pub const I_T_NEXUS_RESET: u32 = 4;
    pub const LOGICAL_UNIT_RESET: u32 = 5;
    pub const QUERY_TASK: u32 = 6;
    pub const QUERY_TASK_SET: u32 = 7;
}

#[derive(Clone, Debug, Default)]
pub struct Request {
    pub cdb: [u8; 32],
    pub(super) target: u8,
    pub lun: u16,
    pub(super) queue: usize,
    pub data_out: Vec<u8>,
    pub data_in: usize,
    pub(super) buffer_out: Option<Buffer>,
    pub(super) buffer_in: Option<Buffer>,
    pub(super) segment: Option<usize>,
    pub(super) indirect: bool,
}

/// A command without data for target 0, LUN 0, on the first request queue.
pub fn cdb(bytes: &[u8]) -> Request {
    let mut request = Request::default();
    request.cdb[..bytes.len()].copy_from_slice(bytes);
    request
}

impl Request {
    pub const HEADER_SIZE: usize = 51;

    pub fn target(self, target: u8) -> Self {
        Self { target, ..self }
    }

    pub fn lun(self, lun: u16) -> Self {
        Self { lun, ..self }
    }

    /// Counts request queues, from 0.
    pub fn queue(self, queue: usize) -> Self {
        Self { queue, ..self }
    }

    pub fn data_out(self, bytes: &[u8]) -> Self {
        let data_out = bytes.to_vec();
        Self { data_out, ..self }
    }

    pub fn data_in(self, data_in: usize) -> Self {
        Self { data_in, ..self }
    }

    /// Sends what is already in guest memory, without a copy.
    pub fn buffer_out(self, buffer: Buffer) -> Self {
        let buffer_out = Some(buffer);
        Self { buffer_out, ..self }
    }

    /// Receives into guest memory, without a copy: the reply's `data` stays empty.
    pub fn buffer_in(self, buffer: Buffer) -> Self {
        let buffer_in = Some(buffer);
        Self { buffer_in, ..self }
    }

    /// Cuts headers and data into descriptors of at most `size` bytes.
    pub fn segments(self, size: usize) -> Self {
        let segment = Some(size);
        Self { segment, ..self }
    }

    pub fn indirect(self) -> Self {
        let indirect = true;
        Self { indirect, ..self }
    }

    /// `struct virtio_scsi_cmd_req`.
    pub fn header(&self, tag: u64) -> [u8; Self::HEADER_SIZE] {
        let mut header = [0; Self::HEADER_SIZE];
        header[..8].copy_from_slice(&address(self.target, self.lun));
        header[8..16].copy_from_slice(&tag.to_le_bytes());
        header[19..].copy_from_slice(&self.cdb);
        header
    }
}

/// The `lun` field as Linux fills it in, with flat space addressing.
pub(super) fn address(target: u8, lun: u16) -> [u8; 8] {
    let [high, low] = lun.to_be_bytes();
    [1, target, 0x40 | high, low, 0, 0, 0, 0]
}
