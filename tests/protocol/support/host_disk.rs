//! A small file system for the daemon's directory, which can really fill up or be read-only.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use super::Daemon;

/// A shell that has a tmpfs at `/mnt` in a namespace of its own, which needs no root.
pub struct HostDisk(Child);

impl HostDisk {
    /// The daemon's directory must not exist yet.
    pub fn under(daemon: &Daemon, mebibytes: usize) -> Self {
        let mut shell = Command::new("unshare");
        shell.args(["--user", "--map-root-user", "--mount", "sh"]).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut disk = Self(shell.spawn().expect("util-linux has unshare"));
        disk.run(&format!("mount -t tmpfs -o size={mebibytes}m,huge=never none /mnt && mkdir /mnt/home"));
        std::os::unix::fs::symlink(disk.path("home"), daemon.dir()).unwrap();
        disk
    }

    fn path(&self, name: &str) -> PathBuf {
        format!("/proc/{}/root/mnt/{name}", self.0.id()).into()
    }

    fn run(&mut self, command: &str) {
        writeln!(self.0.stdin.as_mut().unwrap(), "{command}; echo $?").unwrap();
        let status = BufReader::new(self.0.stdout.as_mut().unwrap()).lines().next();
        assert_eq!(status.and_then(Result::ok).as_deref(), Some("0"), "`{command}` needs user namespaces");
    }

    pub fn mount_read_only(&mut self, relative: &str) {
        self.run(&format!("cd /mnt/home && mount --bind {relative} {relative} && mount -o remount,bind,ro {relative}"));
    }

    pub fn free(&self) -> u64 {
        let status = rustix::fs::statvfs(self.path("")).unwrap();
        status.f_bavail * status.f_frsize
    }

    /// Takes all room but `left` bytes.
    pub fn fill(&self, left: u64) {
        let mut file = File::options().create(true).append(true).open(self.path("ballast")).unwrap();
        _ = file.write_all(&vec![0; self.free().saturating_sub(left) as usize]);
    }

    pub fn make_room(&self) {
        _ = fs::remove_file(self.path("ballast"));
    }
}

impl Drop for HostDisk {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}
