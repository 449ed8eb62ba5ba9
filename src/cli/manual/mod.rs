//! The manual page: one page with the options of every command.

use std::io::{self, Write};

use clap::{Arg, Command};
use clap_mangen::Man;

use crate::cli::output::Result;

pub fn print(mut program: Command) -> Result {
    program.build();
    let (manual, page) = (Man::new(program.clone()), &mut io::stdout().lock());
    manual.render_title(page)?;
    // Neither stretched nor hyphenated, so that options can be searched for and copied.
    writeln!(page, ".ds AD l\n.ad l\n.nr HY 0\n.nh")?;
    manual.render_name_section(page)?;
    page.write_all(include_bytes!("opening.roff"))?;
    manual.render_options_section(page)?;
    writeln!(page, ".SH COMMANDS")?;
    describe(&program, page)?;
    Ok(page.write_all(include_bytes!("closing.roff"))?)
}

fn describe(command: &Command, page: &mut impl Write) -> io::Result<()> {
    if command.has_subcommands() {
        let mut commands = command.get_subcommands().filter(|command| command.get_name() != "help");
        return commands.try_for_each(|command| describe(command, page));
    }
    let is_shared = |option: &Arg| option.is_global_set() || option.get_id() == "help";
    let mut usage = command.clone().render_usage().to_string().replace("Usage: ", "").replace('-', "\\-");
    if command.get_arguments().all(|option| is_shared(option) || option.is_positional()) {
        usage = usage.replace(" [OPTIONS]", "");
    }
    writeln!(page, ".SS \"{usage}\"\n{}.", command.get_about().unwrap_or_default())?;
    let adds_nothing = |option: &Arg| option.get_help().is_none() && option.get_possible_values().is_empty();
    let is_left_out = |option: &Arg| is_shared(option) || option.is_positional() && adds_nothing(option);
    let own = command.clone().mut_args(|option| if is_left_out(&option) { option.hide(true) } else { option });
    let mut options = Vec::new();
    Man::new(own).render_options_section(&mut options)?;
    let options = String::from_utf8_lossy(&options);
    options.lines().filter(|line| !line.starts_with(".SH")).try_for_each(|line| writeln!(page, "{line}"))
}
