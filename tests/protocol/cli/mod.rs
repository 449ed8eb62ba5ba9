//! The command line, as an operator meets it.

mod cartridges;
mod configuration;
mod daily;
mod images;
mod manual;
mod mhvtl;
mod old_images;
mod qemu_args;

use std::fs;
use std::process::Command;

use crate::support::*;
use crate::tape::*;

/// Fails with one line that has all these parts.
#[track_caller]
pub fn refuses(outcome: Outcome, parts: &[&str]) {
    assert_eq!(outcome.stderr.lines().count(), 1, "{outcome:#?}");
    parts.iter().fold(outcome, |outcome, part| outcome.fails_with(part));
}

/// Runs a line of the shell in the daemon's directory, where `vhost-tape` is the program under test.
pub fn shell(daemon: &Daemon, line: &str) -> Outcome {
    let program = std::path::Path::new(env!("CARGO_BIN_EXE_vhost-tape"));
    let path = format!("{}:{}", program.parent().unwrap().display(), std::env::var("PATH").unwrap());
    let mut command = Command::new("bash");
    command.args(["-e", "-o", "pipefail", "-c", line]).env("PATH", path).env("VHOST_TAPE_DIR", daemon.dir());
    Outcome::of(command.current_dir(daemon.dir()).stdin(std::process::Stdio::null()))
}

pub fn show(daemon: &Daemon, barcode: &str) -> serde_json::Value {
    daemon.run(&format!("cartridge show {barcode} --json")).succeeds().json()
}

#[test]
fn the_manual_page_and_the_completions_know_the_commands() {
    let daemon = Daemon::unconfigured();
    for line in ["manpage", "completions bash", "completions zsh", "--help"] {
        daemon.run(line).succeeds().prints("cartridge").prints("trace");
    }
    assert!(!daemon.dir().exists());
}

#[test]
fn the_directory_comes_from_the_option_the_variable_or_the_data_home() {
    let root = tempfile::tempdir().unwrap();
    let init = |variables: &[(&str, &str)], arguments: &[&str], expected: &str| {
        let mut command = Command::new(env!("CARGO_BIN_EXE_vhost-tape"));
        command.env_clear().current_dir(&root).arg("init").args(arguments);
        for (name, path) in variables {
            command.env(name, root.path().join(path));
        }
        Outcome::of(&mut command).succeeds();
        assert!(root.path().join(expected).join("vhost-tape.toml").exists());
    };
    let all = [("HOME", "h"), ("XDG_DATA_HOME", "x"), ("VHOST_TAPE_DIR", "v")];
    init(&all[..1], &[], "h/.local/share/vhost-tape");
    init(&all[..2], &[], "x/vhost-tape");
    init(&all, &[], "v");
    init(&all, &["--dir", "o"], "o");
}

#[test]
fn commands_that_need_a_daemon_say_how_to_start_one() {
    let mut daemon = Daemon::preset("default");
    daemon.kill();
    for line in ["status", "trace", "reset", "fault list", "link node-a down"] {
        refuses(daemon.run(line), &["serve"]);
    }
}
