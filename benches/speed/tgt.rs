//! A `tgtd` of our own with a blank tape and a disk, from what `benches/prepare` unpacks.

use std::path::Path;
use std::process::{Child, Command, Stdio};

use tempfile::TempDir;

use crate::disk::write_durably;
use crate::iscsi::Session;
use crate::iscsi_drive::IscsiDrive;
use crate::support::*;

const TARGET: &str = "iqn.2000-01.test:tape";
const LUN: i32 = 1;
const DISK_LUN: i32 = 2;

/// Lets a whole block of 256 KiB travel with its command.
const BURSTS: [(&str, &str); 6] = [
    ("MaxRecvDataSegmentLength", "1048576"),
    ("MaxXmitDataSegmentLength", "1048576"),
    ("FirstBurstLength", "1048576"),
    ("MaxBurstLength", "1048576"),
    ("InitialR2T", "No"),
    ("ImmediateData", "Yes"),
];

pub struct Tgt {
    tgtd: Child,
    files: TempDir,
}

impl Tgt {
    pub fn start() -> Self {
        let files = TempDir::new().unwrap();
        // The kernel picks the port: if a given one were taken, tgtd would listen on every address.
        let mut tgtd = tool(&files, "tgtd --foreground --iscsi portal=127.0.0.1:0");
        let tgtd = tgtd.stdout(Stdio::null()).stderr(Stdio::null()).spawn().expect("`make bench` has unpacked tgt");
        let tgt = Self { tgtd, files };
        wait_until("tgtd answers", || tgt.run("tgtadm --op show --mode system").code == Some(0));
        // With RDMA hardware it listens there too. Without, this fails.
        tgt.run("tgtadm --lld iser --op stop --mode lld");
        tgt.run(
            "tgtimg --op new --device-type tape --type data --barcode T --size 8192 --thin-provisioning --file tape",
        )
        .succeeds();
        tgt.configure(&format!("--op new --mode target --targetname {TARGET}"));
        tgt.configure(&format!("--op new --mode logicalunit --lun {LUN} --device-type tape --bstype ssc -b tape"));
        for (name, value) in BURSTS {
            tgt.configure(&format!("--op update --mode target --name {name} --value {value}"));
        }
        tgt.configure("--op bind --mode target --initiator-address 127.0.0.1");
        tgt
    }

    fn run(&self, line: &str) -> Outcome {
        Outcome::of(&mut tool(&self.files, line))
    }

    fn configure(&self, options: &str) {
        self.run(&format!("tgtadm --lld iscsi --tid 1 {options}")).succeeds();
    }

    fn portal(&self) -> String {
        let listed = self.run("tgtadm --lld iscsi --op show --mode portal").succeeds().prints("Portal: 127.0.0.1:");
        listed.stdout.split([' ', ',']).nth(1).unwrap().to_owned()
    }

    pub fn add_disk(&self, contents: &[u8]) -> Session {
        write_durably(&self.files.path().join("disk"), contents);
        self.configure(&format!("--op new --mode logicalunit --lun {DISK_LUN} -b disk"));
        Session::log_in(&self.portal(), TARGET, DISK_LUN)
    }

    pub fn url(&self) -> String {
        format!("iscsi://{}/{TARGET}/{LUN}", self.portal())
    }

    pub fn attach<'a>(&self, pool: &'a [u8]) -> IscsiDrive<'a> {
        IscsiDrive::new(Session::log_in(&self.portal(), TARGET, LUN), pool)
    }
}

impl Drop for Tgt {
    fn drop(&mut self) {
        _ = self.tgtd.kill();
        _ = self.tgtd.wait();
    }
}

/// One of tgt's programs. The control socket is in `files`, so no other `tgtd` is touched.
fn tool(files: &TempDir, line: &str) -> Command {
    let (program, arguments) = line.split_once(' ').unwrap();
    let mut command = Command::new(Path::new(env!("CARGO_MANIFEST_DIR")).join("target/tgt/usr/sbin").join(program));
    command.args(arguments.split(' ')).current_dir(files).env("TGT_IPC_SOCKET", files.path().join("control"));
    command
}
