//! Bacula's director, storage daemon and file daemon in one guest.

use crate::harness::{Guest, Reply};

pub const BACK_UP: &str = r"printf 'run job=backup yes\nwait\nmessages\n' | bconsole -c /tmp/bconsole.conf";

fn console(guest: &Guest, lines: &str) -> Reply {
    guest.run(&format!("printf '{lines}' | bconsole -c /tmp/bconsole.conf"))
}

pub fn set_up(guest: &Guest) {
    guest.write("/tmp/bacula-dir.conf", include_str!("bacula-dir.conf"));
    guest.write("/tmp/bacula-sd.conf", include_str!("../bacula-sd.conf"));
    guest.write("/tmp/bacula-fd.conf", include_str!("bacula-fd.conf"));
    guest.write("/tmp/bconsole.conf", "Director { Name = director; Address = 127.0.0.1; Password = secret }");
    guest
        .run(
            "ifconfig lo up &&
             sqlite3 /var/lib/bacula/bacula.db </usr/share/dbconfig-common/data/bacula-director-sqlite3/install/sqlite3 &&
             for part in sd fd dir; do bacula-$part -c /tmp/bacula-$part.conf >/tmp/$part.log 2>&1 </dev/null || exit; done &&
             until [ $(netstat -ltn | grep -c :910) = 3 ]; do sleep 1; done",
        )
        .succeeds();
    console(guest, r"label barcodes storage=library pool=Default drive=0 slots=1-2\nyes\n")
        .prints(r#"Catalog record for Volume "BAC001L8", Slot 1 successfully created"#)
        .mentions(r#"Catalog record for Volume "BAC002L8", Slot 2 successfully created"#);
}

pub fn check_backup(report: Reply) {
    report
        .prints("Termination: Backup OK")
        .mentions("End of medium on Volume")
        .mentions("BAC001L8")
        .mentions("BAC002L8");
}

pub fn restore(guest: &Guest) {
    console(guest, r"restore client=client select current all done yes\nwait\nmessages\n")
        .prints("Termination: Restore OK");
    guest.run("diff -r /tmp/data /tmp/restored/tmp/data").succeeds();
}
