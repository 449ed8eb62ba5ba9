//! The quorum disk under a file system and under two outside programs.

use crate::harness::{Daemon, Platform};

#[test]
fn what_one_node_partitions_formats_and_fills_the_other_mounts() {
    let daemon = Daemon::start(
        r#"vm = [{ name = "node-a" }, { name = "node-b" }]
           disk = [{ name = "plain", lun = 0, model = "generic", size = "64MiB" },
                   { name = "atlas", target = 3, lun = 0, model = "atlas-10k-v", size = "32MiB" }]"#,
    );
    let a = Platform::OLD.boot(&daemon, "node-a");
    let b = Platform::NEW.boot(&daemon, "node-b");
    for (address, bytes) in [("0:0:0:0", "67108864"), ("0:0:3:0", "33554432")] {
        let disk = format!("/dev/$(ls /sys/class/scsi_disk/{address}/device/block)");
        a.run(&format!("echo 'size=24MiB' | sfdisk {disk}")).prints(&format!("{bytes} bytes"));
        a.run(&format!("mkfs.ext4 -q {disk}1 && mount {disk}1 /mnt && cp -a /usr/sbin /mnt && umount /mnt")).succeeds();
        b.run(&format!(
            "blockdev --flushbufs {disk} && blockdev --rereadpt {disk} && e2fsck -fn {disk}1 &&
             mount {disk}1 /mnt && diff -r --no-dereference /usr/sbin /mnt/sbin && umount /mnt"
        ))
        .succeeds();
    }
}

#[test]
fn the_reservation_tests_of_libiscsi_pass() {
    let daemon = Daemon::preset("cluster");
    let [a] = Platform::NEW.boot_nodes(&daemon);
    let report = a.run("iscsi-test-cu --dataloss --test='SCSI.Prin*,SCSI.Prout*,SCSI.Reserve6' /dev/sg2");
    report.prints("tests 27 27 27 0 0").never_mentions("[FAILED]");

    // A test that skips itself prints as passed. The only excuse is that it needs iSCSI sessions.
    let (skipped, passed): (Vec<_>, Vec<_>) =
        report.text.split("Test: ").skip(1).partition(|test| test.contains("[SKIPPED]"));
    println!("iscsi-test-cu: {} ran and passed, {} skipped", passed.len(), skipped.len());
    assert_eq!((passed.len(), skipped.len()), (8, 19), "{}", report.text);
    for test in skipped {
        assert!(test.contains("only supported for iSCSI backends"), "{test}");
    }
}

#[test]
fn fence_scsi_turns_a_node_on_and_off() {
    let daemon = Daemon::preset("cluster");
    let [a, b] = Platform::OLD.boot_nodes(&daemon);
    // Its usual 20 s for each program that it calls are too few on a busy host.
    let fence =
        |action, key| format!("fence_scsi --power-timeout=600 --devices=/dev/sda --action={action} --key={key}");
    let write = "dd if=/dev/zero of=/dev/sda count=1 oflag=direct";

    a.run(&fence("on", "a")).prints("Powered ON");
    b.run(write).fails_with("Invalid exchange");
    b.run(&fence("on", "b")).prints("Powered ON");
    b.run(&fence("status", "a")).prints("Status: ON");
    a.run(write).succeeds();

    // A write is in flight when the fence comes, and must never land.
    daemon.run("fault add quorum --on 2A --delay 3600s --vm node-a --times 1").succeeds();
    let late_write = a.start("echo late | dd of=/dev/sda conv=sync oflag=direct");
    daemon.wait_for_commands("quorum", 1);
    b.run(&fence("off", "a")).prints("Powered OFF");
    late_write.wait().fails_with("Invalid exchange");
    b.run("dd if=/dev/sda count=1 iflag=direct | cmp -n 512 - /dev/zero").succeeds();
    b.run(&fence("status", "a")).exits_with(2).mentions("Status: OFF");
    a.run(write).fails_with("Invalid exchange");
    b.run(write).succeeds();

    a.run(&fence("on", "a")).prints("Powered ON");
    a.run(write).succeeds();
}

#[test]
fn the_whole_scsi_family_of_libiscsi_passes_on_the_generic_disk() {
    let daemon = Daemon::start(
        r#"vm = [{ name = "node-a" }]
           disk = [{ name = "plain", lun = 0, model = "generic", size = "64MiB" }]"#,
    );
    let [a] = Platform::NEW.boot_nodes(&daemon);
    let report = a.run("iscsi-test-cu --dataloss --test=SCSI /dev/sg0");
    report.prints("tests 215 215 215 0 0");
    // Those of a command that the disk lacks skip themselves.
    for command in ["COMPAREANDWRITE", "WRITESAME1", "VERIFY1", "PREFETCH1", "READ1", "WRITE1"] {
        let is_skip = |line: &&str| line.contains(command) && line.contains("not implemented");
        assert_eq!(report.text.lines().find(is_skip), None);
    }
}
