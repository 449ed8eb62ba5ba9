//! Our own drives, driven over the vhost-user socket.

use std::ops::Range;

use crate::recorder::{MAX_BLOCK, Recorder};
use crate::support::*;

/// A daemon with `count` loaded drives from LUN 0 on, and as many VMs from `vm0` on.
pub fn serve(model: &str, count: u16) -> Daemon {
    let pair = |n| {
        format!(
            "[[vm]]\nname = 'vm{n}'\n[[drive]]\nname = 'drive{n}'\nlun = {n}\nmodel = '{model}'\ncartridge = 'T{n}'\n"
        )
    };
    Daemon::start(&(0..count).map(pair).collect::<String>())
}

/// One VM's use of the drive with its number.
pub struct Drive {
    vm: Vm,
    lun: u16,
    pool: Buffer,
    buffer: Buffer,
}

impl Drive {
    /// Boots the VMs first, since the boot of one may reset the others' drives.
    pub fn attach<const N: usize>(daemon: &Daemon, pool: &[u8]) -> [Self; N] {
        let drives = std::array::from_fn(|n| {
            let vm = daemon.boot(&format!("vm{n}"));
            let memory = &vm.qemu.memory;
            let buffers = [pool, &[]].map(|contents| {
                let buffer = memory.allocate(contents.len().max(MAX_BLOCK));
                memory.put(buffer, contents);
                buffer
            });
            Self { vm, lun: n as u16, pool: buffers[0], buffer: buffers[1] }
        });
        drives.iter().for_each(|drive| drive.vm.clear_attentions());
        drives
    }

    /// Frames a command as Linux does at worst: an indirect table with a descriptor for each page.
    pub fn send(&self, request: Request) {
        self.vm.send(request.lun(self.lun).indirect().segments(4096)).good().residual(0);
    }
}

impl Recorder for Drive {
    fn write(&mut self, block: Range<usize>) {
        self.send(tape_command(0x0A, 0, block.len()).buffer_out(self.pool.slice(block.start, block.len())));
    }

    fn flush(&mut self) {
        self.send(write_filemarks(1));
    }

    fn rewind(&mut self) {
        self.send(rewind());
    }

    fn read(&mut self, size: usize) {
        self.send(tape_command(0x08, 0, size).buffer_in(self.buffer.slice(0, size)));
    }

    fn last_read(&self, size: usize) -> Vec<u8> {
        self.vm.qemu.memory.get(self.buffer.slice(0, size))
    }
}
