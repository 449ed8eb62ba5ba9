//! The tables of `docs/models.md` list what each model answers, and nothing else.

use std::collections::BTreeSet;

use crate::rig::*;
use crate::support::*;
use crate::tape::commands::*;

const MANUAL: &str = include_str!("../../docs/models.md");

fn column(model: Model) -> &'static str {
    match model {
        M2488 => "`m2488`",
        DltS4 => "`dlt-s4`",
        Lto7 => "LTO",
        SuperLoader => "`superloader`",
        Library => "`generic` changer",
        Atlas => "`atlas-10k-v`",
        Disk => "`generic` disk",
    }
}

fn cells(row: &str) -> Vec<&str> {
    row.split('|').skip(1).map(str::trim).collect()
}

/// The codes that have a "yes" for the model, in all tables with this first heading.
fn documented(heading: &str, model: Model) -> BTreeSet<String> {
    let mut codes = BTreeSet::new();
    for table in MANUAL.split("\n\n").filter(|text| text.starts_with(&format!("| {heading} |"))) {
        let rows: Vec<_> = table.lines().map(cells).collect();
        if let Some(column) = rows[0].iter().position(|name| *name == column(model)) {
            let marked = rows.iter().filter(|row| row[column] == "yes");
            codes.extend(marked.flat_map(|row| row[0].split(", ")).map(str::to_owned));
        }
    }
    codes
}

/// Tries the codes on every model.
fn check(heading: &str, codes: impl Iterator<Item = Page> + Clone, has: impl Fn(&Vm, Page) -> bool) {
    let name = |(code, subpage): Page| match subpage {
        0 => format!("{code:02X}h"),
        _ => format!("{code:02X}h/{subpage:02X}h"),
    };
    for model in ALL_MODELS {
        let (_daemon, [vm]) = rig(model);
        let answered: BTreeSet<String> = codes.clone().filter(|code| has(&vm, *code)).map(name).collect();
        assert_eq!(answered, documented(heading, model));
    }
}

fn every_code() -> impl Iterator<Item = Page> + Clone {
    (0..=0xFF).map(|code| (code, 0))
}

#[test]
fn the_manual_lists_each_models_commands() {
    check("Opcode", every_code(), |vm, (opcode, _)| {
        // The reserved bits make a known command fail before it does anything.
        let mut command = cdb(&[0xFF; 16]);
        command.cdb[0] = opcode;
        vm.send(command).sense_code() != Some((0x05, 0x20, 0x00))
    });
}

#[test]
fn the_manual_lists_each_models_mode_pages() {
    let pages = (0x01..0x3F).flat_map(|code| [0x00, 0x01, 0x02, 0x03, 0xF0, 0xF1].map(|subpage| (code, subpage)));
    check("Mode page", pages, |vm, page| vm.send(mode_sense(page)).is_good());
}

#[test]
fn the_manual_lists_each_models_log_pages() {
    let has = |vm: &Vm, (page, _)| vm.send(crate::lto::commands::log_sense(page)).is_good();
    check("Log page", every_code().take(0x40), has);
}

#[test]
fn the_manual_lists_each_models_vital_product_data() {
    check("VPD page", every_code(), |vm, (page, _)| vm.send(vital_product_data(page)).is_good());
}

/// Linux sends it so to any unit that follows a SCSI-2 device on its target.
#[test]
fn inquiry_may_have_a_lun_in_its_top_bits() {
    for model in ALL_MODELS {
        let (_daemon, [vm]) = rig(model);
        let plain = vm.send(inquiry()).good();
        vm.send(raw("12 60 00 0024").data_in(36)).good().returns(&plain.data);
    }
}
