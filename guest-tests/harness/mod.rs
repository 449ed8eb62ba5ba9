//! Real guests on a daemon. They need what `qemu-scripts/prepare` unpacks.

mod guest;
mod monitor;
mod reply;
#[path = "../../tests/protocol/support/mod.rs"]
pub mod support;

use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

pub use guest::{Guest, Job, Platform};
pub use reply::Reply;
pub use support::Daemon;

/// Only a hung guest takes this long, even with software emulation on a busy host.
const DEADLINE: Duration = Duration::from_secs(600);

/// Looks seldom, to leave the processor to the guests.
#[track_caller]
pub fn wait_until(what: &str, mut happened: impl FnMut() -> bool) {
    let start = Instant::now();
    while !happened() {
        assert!(start.elapsed() < DEADLINE, "gave up waiting until {what}");
        thread::sleep(Duration::from_millis(100));
    }
}

pub fn script(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("qemu-scripts").join(name)
}

impl Platform {
    /// Boots node-a, node-b and so on side by side, and takes their power-on attentions.
    pub fn boot_nodes<const N: usize>(self, daemon: &Daemon) -> [Guest; N] {
        let nodes = ["node-a", "node-b", "node-c"];
        std::array::from_fn(|n| self.launch(daemon, nodes[n], "", "")).map(settled)
    }

    /// The QEMU argument for a guest that is going to suspend.
    pub fn wakeable_kernel(self) -> String {
        format!("-kernel '{}'", script(&format!("../target/guest/linux-{}/vmlinuz", self.linux)).display())
    }

    pub fn boot(self, daemon: &Daemon, vm: &str) -> Guest {
        self.boot_with(daemon, vm, "", "")
    }

    /// Boots with more options for `qemu-args` and more arguments for QEMU.
    pub fn boot_with(self, daemon: &Daemon, vm: &str, options: &str, qemu: &str) -> Guest {
        settled(self.launch(daemon, vm, options, qemu))
    }

    /// node-b has two vCPUs, and so two request queues. The others have one.
    fn launch(self, daemon: &Daemon, vm: &str, options: &str, qemu: &str) -> Guest {
        let cpus = if vm == "node-b" { 2 } else { 1 };
        let attachment = daemon.run(&format!("qemu-args {vm} --memory 512M {options}"));
        let attachment = attachment.succeeds().stdout;
        Guest::launch(vm, self, cpus, &format!("{} {qemu}", attachment.trim_end()))
    }
}

fn settled(guest: Guest) -> Guest {
    guest.wait_for_boot();
    guest.forget_attentions();
    guest
}
