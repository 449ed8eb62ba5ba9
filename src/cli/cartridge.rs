//! `cartridge`.

use clap::Subcommand;

use super::blank::Blank;
use super::output::{Result, print_line, progress_bar};
use super::{images, listing};
use crate::daemon::config::cartridge_store;
use crate::daemon::control::send_operator;
use crate::daemon::{Home, OperatorAction, nearest};
use crate::device::models::CartridgeKind;
use crate::media::{CartridgeStore, Finding, Name};

#[derive(Subcommand)]
pub enum Command {
    /// Make a blank cartridge, outside any drive or changer
    New {
        barcode: Name,
        #[command(flatten)]
        blank: Blank,
        /// Make a cleaning cartridge; backup software expects its barcode to start with CLN
        #[arg(long, conflicts_with_all = ["capacity", "worm"])]
        cleaning: bool,
    },
    /// List the cartridges and where they are
    List {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Show one cartridge's partitions and attributes
    Show {
        barcode: Name,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Read a whole cartridge and report what is damaged
    Verify { barcode: Name },
    /// Set the write-protect tab
    Protect {
        barcode: Name,
        /// Clear it instead
        #[arg(long)]
        off: bool,
    },
    /// Put a cartridge into a changer, or into a drive outside any changer
    Insert {
        barcode: Name,
        /// Needed if there are several such devices
        #[arg(long, value_name = "DEVICE")]
        into: Option<Name>,
    },
    /// Take a cartridge out of its changer or drive; its data stays
    Remove { barcode: Name },
    /// Make a cartridge from a SIMH or AWSTAPE image
    Import(images::Import),
    /// Write a cartridge to a SIMH or AWSTAPE image
    Export(images::Export),
}

impl Command {
    /// The cartridge that has to exist.
    fn subject(&self) -> Option<&Name> {
        match self {
            Self::New { .. } | Self::List { .. } | Self::Import(_) => None,
            Self::Show { barcode, .. }
            | Self::Verify { barcode }
            | Self::Protect { barcode, .. }
            | Self::Insert { barcode, .. }
            | Self::Remove { barcode }
            | Self::Export(images::Export { barcode, .. }) => Some(barcode),
        }
    }
}

pub fn execute(home: &Home, command: Command) -> Result {
    let subject = command.subject().cloned();
    carry_out(home, command).map_err(|error| match subject.and_then(|barcode| correction(home, &barcode)) {
        Some(meant) => format!("{error}; did you mean `{meant}`?").into(),
        None => error,
    })
}

fn correction(home: &Home, barcode: &Name) -> Option<String> {
    let barcodes = cartridge_store(home).ok()?.barcodes().ok().filter(|barcodes| !barcodes.contains(barcode))?;
    nearest(barcode, &barcodes.iter().map(|other| &**other).collect::<Vec<_>>()).map(str::to_owned)
}

fn carry_out(home: &Home, command: Command) -> Result {
    let send = |action: OperatorAction| print_line(send_operator(home, action)?);
    match command {
        Command::New { barcode, blank, cleaning } => {
            let kind = blank.kind(&barcode)?;
            let label = blank.label(CartridgeKind { cleaning: cleaning || kind.cleaning, ..kind })?;
            cartridge_store(home)?.create(&[(barcode.clone(), label)])?;
            print_line(format!("made {barcode}; load it with `vhost-tape cartridge insert {barcode}`"))
        }
        Command::List { json } => listing::list(home, json),
        Command::Show { barcode, json } => listing::show(home, &barcode, json),
        Command::Verify { barcode } => verify(&cartridge_store(home)?, &barcode),
        Command::Protect { barcode, off } => send(OperatorAction::Protect { barcode, protected: !off }),
        Command::Insert { barcode, into } => send(OperatorAction::Insert { barcode, into }),
        Command::Remove { barcode } => send(OperatorAction::Remove { barcode }),
        Command::Import(options) => images::import(&cartridge_store(home)?, &options),
        Command::Export(options) => images::export(&cartridge_store(home)?, &options),
    }
}

fn verify(store: &CartridgeStore, barcode: &Name) -> Result {
    let mut cartridge = store.open(barcode)?;
    let (bar, mut damaged) = (progress_bar(cartridge.used())?, 0);
    let mut report = |finding: Finding| {
        damaged += u64::from(finding.is_loss());
        // The verdict below must not depend on whether anyone reads this.
        _ = bar.suspend(|| print_line(finding));
    };
    cartridge.verify(&mut report, &|bytes| bar.inc(bytes))?;
    drop(bar);
    match damaged {
        0 => print_line(format!("{barcode} is whole")),
        _ => Err(format!("cartridge {barcode} has damaged blocks: {damaged}; all others can be read").into()),
    }
}
