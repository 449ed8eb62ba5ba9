//! Amanda's server and client in one guest.

use crate::harness::Guest;

pub const DUMP: &str =
    "timeout 300 amdump tapes || { grep -r -h -v ^INFO /var/log/amanda/log* /var/log/amanda/oldlog; false; }";

/// The guests have only root, so Amanda's user is another name for it. Its resolver wants a second address.
fn add_user(guest: &Guest) {
    guest
        .run(
            "echo backup:x:0:0::/root:/bin/bash >>/etc/passwd && echo backup:x:0: >>/etc/group && ifconfig lo up &&
             ifconfig lo:1 127.0.0.2 && echo 127.0.0.1 localhost $(hostname) >/etc/hosts &&
             echo hosts: files >/etc/nsswitch.conf &&
             mkdir -p /dev/shm /etc/amanda/tapes /var/log/amanda /var/lib/amanda/gnutar-lists /tmp/amanda /tmp/spool",
        )
        .succeeds();
}

pub fn measure_tape(guest: &Guest) {
    add_user(guest);
    guest.run("mtx -f /dev/sg2 load 3 1").succeeds();
    // Compression stays on: amtapetype expects room for a minute of writing, and here it has it only for data that shrinks.
    let report = guest.run("amtapetype -f -b 256k -t VIRTUAL /dev/nst1");
    report.prints("define tapetype VIRTUAL");
    // It writes until the early warning, which comes after 28 MiB.
    let length: u64 = report.text.split("length ").last().unwrap().split(' ').next().unwrap().parse().unwrap();
    assert!((27 << 10..32 << 10).contains(&length), "{length} KiB");
    guest.run("mt -f /dev/nst1 rewind && mt -f /dev/nst1 erase && mtx -f /dev/sg2 unload 3 1").succeeds();
}

pub fn set_up(guest: &Guest) {
    add_user(guest);
    guest.write("/etc/amanda/tapes/amanda.conf", include_str!("amanda.conf"));
    guest.write("/etc/amanda/tapes/disklist", "localhost /tmp/data plain");
    // Amanda runs only a tar that root owns, and /usr belongs to whoever prepared the guests.
    guest.write("/etc/amanda-security.conf", "amgtar:gnutar_path=/root/tar");
    guest.run("cp /usr/bin/tar /root && chmod 755 / /etc /root && touch /etc/amanda/tapes/tapelist").succeeds();
    for (slot, label) in [(3, "AMA001L9"), (4, "AMA002L9")] {
        guest.run(&format!("amlabel tapes {label} slot {slot}")).prints("Success!");
    }
}

pub fn restore(guest: &Guest) {
    guest.run("amadmin tapes find").prints("AMA001L9").mentions("AMA002L9").never_mentions("FAILED");
    guest
        .run("mkdir /tmp/restored && amfetchdump -a -p tapes localhost /tmp/data | tar -C /tmp/restored -xf -")
        .succeeds();
    guest.run("diff -r /tmp/data /tmp/restored").succeeds();
}
