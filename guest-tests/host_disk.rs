//! A backup that fills the host's disk, and a cartridge on read-only storage.

use crate::harness::support::HostDisk;
use crate::harness::{Daemon, Platform};

#[test]
fn a_backup_that_fills_the_disk_is_put_away_and_read_as_far_as_it_got() {
    let mut daemon = Daemon::unconfigured();
    let mut disk = HostDisk::under(&daemon, 16);
    daemon.run("init --preset backup").succeeds();
    daemon.serve();
    let [a] = Platform::NEW.boot_nodes(&daemon);
    a.run("mtx -f /dev/sg2 load 1 0 && head -c 20M /dev/urandom >/tmp/noise").succeeds();
    a.run("dd if=/tmp/noise of=/dev/nst0 bs=64K").fails_with("Input/output error");
    disk.fill(0);
    a.run("mt offline && mtx -f /dev/sg2 unload 1 0").succeeds();

    disk.mount_read_only("cartridges");
    a.run("mtx -f /dev/sg2 load 1 1 && mt -f /dev/nst1 status").prints("WR_PROT");
    a.run("dd if=/dev/nst1 of=/tmp/back bs=64K count=250 && cmp -n 16000K /tmp/noise /tmp/back").succeeds();
}
