//! One QEMU process, and the agent in its guest (`qemu-scripts/guest/agent`).

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::process::{Child, Command};
use std::thread;
use std::time::Instant;

use serde_json::{Value, json};
use tempfile::TempDir;

use super::{DEADLINE, Reply, monitor, script, wait_until};

#[derive(Clone, Copy)]
pub struct Platform {
    pub qemu: &'static str,
    pub linux: &'static str,
}

impl Platform {
    pub const OLD: Self = Self { qemu: "7.2", linux: "6.1" };
    pub const NEW: Self = Self { qemu: "10.0", linux: "6.12" };
}

pub struct Guest {
    name: String,
    qemu: Child,
    agent: UnixStream,
    files: TempDir,
}

impl Guest {
    /// Starts QEMU with more arguments, quoted as for a shell. Follow it with `wait_for_boot`.
    pub fn launch(name: &str, platform: Platform, cpus: usize, arguments: &str) -> Self {
        let files = TempDir::new().unwrap();
        let (agent, serial_port) = UnixStream::pair().unwrap();
        agent.set_read_timeout(Some(DEADLINE)).unwrap();
        let qemu = Command::new("sh")
            .args(["-c", &format!("exec \"$@\" {arguments}"), "sh"])
            .arg(script("boot"))
            .args(["--qemu", platform.qemu, "--linux", platform.linux])
            .args(["--cpus", &cpus.to_string(), "--console", "console.log", name])
            .args(["-qmp", "unix:monitor,server=on,wait=off"])
            .current_dir(&files)
            .stdin(OwnedFd::from(serial_port.try_clone().unwrap()))
            .stdout(OwnedFd::from(serial_port))
            .stderr(File::create(files.path().join("qemu.log")).unwrap())
            .spawn()
            .unwrap();
        Self { name: name.to_owned(), qemu, agent, files }
    }

    #[track_caller]
    pub fn wait_for_boot(&self) {
        self.read_until("@@ready");
    }

    /// Runs a shell command and waits for it.
    #[track_caller]
    pub fn run(&self, command: &str) -> Reply {
        let start = Instant::now();
        self.send(command);
        let (text, status) = self.read_until("@@exit ");
        println!("    status {status} after {:.1?}", start.elapsed());
        Reply { status: status.parse().unwrap(), text }
    }

    /// Starts a shell command in the background. A guest has one job at a time.
    #[track_caller]
    pub fn start(&self, command: &str) -> Job<'_> {
        self.run(&format!("rm -f /run/status; ( ({command}) >/run/job 2>&1; echo $? >/run/status) &")).succeeds();
        Job(self)
    }

    /// Puts a text file into the guest.
    #[track_caller]
    pub fn write(&self, path: &str, text: &str) {
        self.run(&format!("cat >{path} <<'END'\n{text}\nEND")).succeeds();
    }

    /// The drivers for networks, iSCSI and multipath.
    pub fn load_later_modules(&self) {
        self.run("while read -r module; do insmod /modules/$module.ko || exit; done </modules/later").succeeds();
    }

    /// Takes the unit attentions that wait for this VM, so that a story can go on from nothing.
    #[track_caller]
    pub fn forget_attentions(&self) {
        self.run("for unit in /dev/sg*; do while sg_turs $unit; [ $? = 6 ]; do :; done; done").succeeds();
    }

    /// Presses the reset button and waits until the guest is back.
    pub fn reset(&self) {
        self.monitor("system_reset");
        self.wait_for_boot();
    }

    /// Has the guest reboot itself and waits until it is back.
    pub fn reboot(&self) {
        self.send("reboot -f");
        self.wait_for_boot();
    }

    pub fn pause(&self) {
        self.monitor("stop");
    }

    pub fn resume(&self) {
        self.monitor("cont");
    }

    /// Suspends to RAM, does something meanwhile, and wakes up.
    pub fn suspend(&self, meanwhile: impl FnOnce()) {
        self.send("echo deep >/sys/power/mem_sleep && echo mem >/sys/power/state");
        wait_until("the guest sleeps", || self.qmp("query-status", json!({}))["status"] == "suspended");
        meanwhile();
        self.monitor("system_wakeup");
        assert_eq!(self.read_until("@@exit ").1, "0");
    }

    pub fn power_off(mut self) {
        self.send("poweroff -f");
        self.wait_for_exit();
    }

    /// Asks QEMU to quit, without a word to the guest.
    pub fn quit(mut self) {
        let qemu = rustix::process::Pid::from_child(&self.qemu);
        rustix::process::kill_process(qemu, rustix::process::Signal::TERM).unwrap();
        self.wait_for_exit();
    }

    pub fn kill(self) {
        drop(self);
    }

    fn wait_for_exit(&mut self) {
        wait_until("QEMU exits", || self.qemu.try_wait().unwrap().is_some());
    }

    fn log(&self, name: &str) -> String {
        let log = fs::read(self.files.path().join(name)).unwrap_or_default();
        String::from_utf8_lossy(&log).into_owned()
    }

    fn monitor(&self, command: &str) {
        self.qmp(command, json!({}));
    }

    pub fn qmp(&self, command: &str, arguments: Value) -> Value {
        println!("{}: {command}", self.name);
        monitor::execute(&self.files.path().join("monitor"), command, arguments)
    }

    /// Gives the agent a command without waiting for its reply.
    fn send(&self, command: &str) {
        println!("{}# {command}", self.name);
        let line = command.replace('\\', r"\\").replace('\n', r"\n") + "\n";
        (&self.agent).write_all(line.as_bytes()).unwrap();
    }

    /// Returns the text before the line that starts with the marker, and the rest of that line.
    /// The agent says nothing after a marker until it is asked, so the buffer loses nothing.
    #[track_caller]
    fn read_until(&self, marker: &str) -> (String, String) {
        let mut text = String::new();
        for line in BufReader::new(&self.agent).split(b'\n').map_while(Result::ok) {
            let line = String::from_utf8_lossy(&line);
            match line.strip_prefix(marker) {
                Some(rest) => return (text, rest.to_owned()),
                None => text.extend([&line, "\n"]),
            }
        }
        panic!("{} hung or ended after saying:\n{text}", self.name);
    }
}

impl Drop for Guest {
    fn drop(&mut self) {
        let _ = self.qemu.kill();
        let _ = self.qemu.wait();
        if thread::panicking() {
            let logs = self.log("console.log") + &self.log("qemu.log");
            eprintln!("--- what {} and its QEMU logged ---\n{logs}", self.name);
        }
    }
}

/// A command that runs in a guest's background.
pub struct Job<'guest>(pub &'guest Guest);

impl Job<'_> {
    #[track_caller]
    pub fn wait(self) -> Reply {
        self.0.run("until [ -s /run/status ]; do sleep 0.1; done; cat /run/job; exit $(cat /run/status)")
    }
}
