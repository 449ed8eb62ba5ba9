//! Whole products, unmodified. They are slow in an emulated guest, so `make stacks` runs them.

mod amanda;
mod bacula;
mod pacemaker;

use crate::harness::{Daemon, Guest, Platform};

/// Bacula gets the first drive and slots 1 and 2, and Amanda the second and slots 3 and 4.
fn library() -> Daemon {
    let mut daemon = Daemon::configured(
        r#"vm = [{ name = "node-a" }, { name = "node-b" }]
           drive = [{ name = "drive0", lun = 0, model = "lto-8" }, { name = "drive1", lun = 1, model = "lto-9" }]
           [[changer]]
           name = "library"
           lun = 2
           model = "ibm-3573"
           slots = 4
           drives = ["drive0", "drive1"]
           cartridges = ["BAC001L8", "BAC002L8", "AMA001L9", "AMA002L9"]"#,
    );
    for barcode in ["BAC001L8", "BAC002L8", "AMA001L9", "AMA002L9"] {
        daemon.run(&format!("cartridge new {barcode} --capacity 32MiB")).succeeds();
    }
    daemon.serve();
    daemon
}

/// Real programs, and enough noise that they need a second cartridge.
fn make_data(guest: &Guest) {
    guest
        .run("mkdir /tmp/data && cp -a /usr/bin/sg_* /tmp/data && head -c 36M /dev/urandom >/tmp/data/noise")
        .succeeds();
}

#[test]
#[ignore = "run by make stacks"]
fn bacula_labels_by_barcode_spans_two_cartridges_and_restores() {
    let daemon = library();
    let [a] = Platform::NEW.boot_nodes(&daemon);
    make_data(&a);
    bacula::set_up(&a);
    bacula::check_backup(a.run(bacula::BACK_UP));
    bacula::restore(&a);
}

#[test]
#[ignore = "run by make stacks"]
fn amanda_measures_a_tape_dumps_and_restores() {
    let daemon = library();
    let [a] = Platform::OLD.boot_nodes(&daemon);
    make_data(&a);
    amanda::measure_tape(&a);
    amanda::set_up(&a);
    a.run(amanda::DUMP).succeeds();
    amanda::restore(&a);
}

#[test]
#[ignore = "run by make stacks"]
fn both_share_one_library_with_two_drives_at_once() {
    let daemon = library();
    let [a, b] = Platform::NEW.boot_nodes(&daemon);
    [&a, &b].into_iter().for_each(make_data);
    bacula::set_up(&a);
    amanda::set_up(&b);

    // Each job's first write is held until the other has come as far.
    let drives = ["drive0", "drive1"];
    drives.iter().for_each(|drive| _ = daemon.run(&format!("fault add {drive} --on 0A --delay 3600s")).succeeds());
    let (backup, dump) = (a.start(bacula::BACK_UP), b.start(amanda::DUMP));
    crate::harness::wait_until("both write", || {
        drives.iter().all(|drive| daemon.device_status(drive)["commands"] == 1)
    });
    daemon.run("fault clear").succeeds();

    bacula::check_backup(backup.wait());
    dump.wait().succeeds();
    bacula::restore(&a);
    amanda::restore(&b);
}
