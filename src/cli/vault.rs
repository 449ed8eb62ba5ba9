//! `vault`.

use std::time::Duration;

use clap::Subcommand;
use indicatif::{DecimalBytes, ProgressBar};

use super::fault::parse_duration;
use super::output::{Result, confirm, print_json, print_line, printable, progress_bar, progress_spinner, table};
use crate::daemon::config::Config;
use crate::daemon::{self, Home};
use crate::media::{CartridgeStore, Name, Transit, Vaulted};
use crate::vault::{self, Bucket, Entry, Progress, PutOptions};

#[derive(Subcommand)]
pub enum Command {
    /// Store a cartridge, sending only what the vault lacks
    Put {
        barcode: Name,
        /// Then read it all back, and free the local copy
        #[arg(long)]
        evict: bool,
        /// Send everything again, to replace damaged objects
        #[arg(long)]
        repair: bool,
    },
    /// Bring a cartridge back, checking every byte
    Get { barcode: Name },
    /// List the vault's cartridges, and how the local ones stand to them
    List {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Read a cartridge in the vault, or all of them, and name the damaged objects
    Verify { barcode: Option<Name> },
    /// Destroy the vault's copy of a cartridge
    Delete {
        barcode: Name,
        /// Do not ask
        #[arg(long, short)]
        yes: bool,
        /// Even if it is evicted here, and so the only copy
        #[arg(long)]
        force: bool,
    },
    /// Reclaim the room of overwritten data and of interrupted puts
    Gc {
        /// Spare a cartridge that something was sent for within this time; its put would have to start over
        #[arg(long, value_name = "TIME", default_value = "24h", value_parser = parse_duration)]
        older_than: Duration,
    },
}

impl Progress for ProgressBar {
    fn expect(&self, bytes: u64) {
        self.inc_length(bytes);
    }

    fn advance(&self, bytes: u64) {
        self.inc(bytes);
    }
}

pub fn execute(home: &Home, command: Command) -> Result {
    let config = Config::load(home)?;
    let bucket = &Bucket::open(&config.vault.ok_or(daemon::Error::NoVault)?.settings)?;
    let store = &CartridgeStore(config.cartridge_dir);
    match command {
        Command::Put { barcode, evict, repair } => {
            let (version, sent) =
                vault::put(bucket, &transit(store, &barcode)?, PutOptions { evict, repair }, &progress_bar(0)?)?;
            let evicted = if evict { ", and is evicted here" } else { "" };
            print_line(format!(
                "{barcode} is in the vault as version {}{evicted}; sent {}",
                version.number,
                DecimalBytes(sent)
            ))
        }
        Command::Get { barcode } => match vault::get(bucket, &transit(store, &barcode)?, &progress_bar(0)?)? {
            (version, Some(bytes)) => {
                print_line(format!("got version {} of {barcode}; fetched {}", version.number, DecimalBytes(bytes)))
            }
            (version, None) => print_line(format!("{barcode} is here already, as version {}", version.number)),
        },
        Command::List { json } => list(bucket, store, json),
        Command::Verify { barcode } => verify(bucket, store, barcode),
        Command::Delete { barcode, yes, force } => delete(bucket, &transit(store, &barcode)?, yes, force),
        Command::Gc { older_than } => {
            let (freed, problems) = vault::collect(bucket, older_than, &progress_bar(0)?)?;
            print_line(format!("freed {}", DecimalBytes(freed))).and(all_of(&problems))
        }
    }
}

fn transit<'a>(store: &'a CartridgeStore, barcode: &'a Name) -> Result<Transit<'a>> {
    // `status` holds the lock for a moment, to see whether anyone else does.
    for _ in 0..10 {
        match store.begin_transit(barcode)? {
            Some(transit) => return Ok(transit),
            None => std::thread::sleep(Duration::from_millis(20)),
        }
    }
    Err(format!("cartridge {barcode} is on its way to or from the vault already").into())
}

fn all_of(problems: &[vault::Error]) -> Result {
    if problems.is_empty() {
        Ok(())
    } else {
        Err(problems.iter().map(ToString::to_string).collect::<Vec<_>>().join("; ").into())
    }
}

fn list(bucket: &Bucket, store: &CartridgeStore, json: bool) -> Result {
    let spinner = progress_spinner("reading the vault");
    let (entries, problems) = vault::list(bucket, store)?;
    drop(spinner);
    let row = |Entry { barcode, model, used, version, time, local, .. }: &Entry| {
        [barcode as &dyn ToString, model, &DecimalBytes(*used), version, &time.strftime("%FT%TZ"), local]
            .map(ToString::to_string)
    };
    let rows: Vec<_> = [["BARCODE", "FOR", "USED", "VERSION", "PUT", "HERE"].map(String::from)]
        .into_iter()
        .chain(entries.iter().map(row))
        .collect();
    if json { print_json(&entries) } else { table(&rows).iter().try_for_each(print_line) }?;
    all_of(&problems)
}

fn verify(bucket: &Bucket, store: &CartridgeStore, barcode: Option<Name>) -> Result {
    let (barcodes, mut problems) = match barcode {
        Some(barcode) => (vec![barcode], Vec::new()),
        None => vault::list(bucket, store)
            .map(|(entries, problems)| (entries.into_iter().map(|entry| entry.barcode).collect(), problems))?,
    };
    for barcode in barcodes {
        let (version, damage) = vault::verify(bucket, &barcode, &progress_bar(0)?)?;
        // The verdict below must not depend on whether anyone reads this.
        _ = print_line(printable(format!(
            "version {} of {barcode} is {}",
            version.number,
            if damage.is_empty() { "whole" } else { "damaged" }
        )));
        problems.extend(damage);
    }
    all_of(&problems)
}

fn delete(bucket: &Bucket, Transit { store, barcode, .. }: &Transit, yes: bool, force: bool) -> Result {
    let vaulted = store.vaulted(barcode).unwrap_or(None);
    if vaulted == Some(Vaulted::Only) && !force {
        return Err(format!("{barcode} is only in the vault; --force deletes it all the same").into());
    }
    if !yes {
        confirm(&format!("Delete {barcode} from the vault?"))?;
    }
    let freed = vault::delete(bucket, barcode, &progress_bar(0)?)?;
    if vaulted.is_some_and(|vaulted| vaulted != Vaulted::Only) {
        store.receipt(barcode)?.update(|receipt| *receipt = Default::default())?;
    }
    print_line(format!("deleted {barcode} from the vault; freed {}", DecimalBytes(freed)))
}
