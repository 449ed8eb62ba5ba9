//! The completions for a shell.

use std::io::{self, Write};

use clap::Command;
use clap_complete::Shell;

use super::output::Result;

pub fn print(shell: Shell, mut program: Command) -> Result {
    // With a hyphen in the name, clap's script for bash completes nothing after the first command.
    let name = if shell == Shell::Bash { "vhost_tape" } else { "vhost-tape" };
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut program, name, &mut script);
    let script = String::from_utf8(script)?.replace(" vhost_tape\n", " vhost-tape\n");
    Ok(io::stdout().write_all(script.as_bytes())?)
}
