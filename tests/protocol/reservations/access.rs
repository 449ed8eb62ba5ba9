//! Which commands pass which reservation.

use super::commands::*;
use crate::rig::*;
use crate::support::*;

/// The rows of the table, from the most tolerated to the least.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Row {
    /// What even the M2488 and the SuperLoader let pass.
    Identifying,
    Harmless,
    Probing,
    Reading,
    Changing,
}

use Row::*;

/// Row, name, and a CDB that transfers nothing, or at most 512 bytes to the VM.
type Command = (Row, &'static str, &'static [u8]);

const COMMON: &[Command] = &[
    (Identifying, "INQUIRY", &[0x12, 0, 0, 0, 36]),
    (Identifying, "REQUEST SENSE", &[0x03, 0, 0, 0, 18]),
    (Identifying, "REPORT LUNS", &[0xA0, 0, 0, 0, 0, 0, 0, 0, 1]),
    (Harmless, "LOG SENSE", &[0x4D, 0, 0x40, 0, 0, 0, 0, 1]),
    (Probing, "TEST UNIT READY", &[0x00]),
    (Reading, "MODE SENSE(6)", &[0x1A, 0, 0x3F, 0, 255]),
    (Reading, "MODE SENSE(10)", &[0x5A, 0, 0x3F, 0, 0, 0, 0, 1]),
    (Changing, "MODE SELECT(6)", &[0x15, 0x10]),
    (Changing, "SEND DIAGNOSTIC", &[0x1D, 0x04]),
];

const REMOVABLE: &[Command] = &[
    (Harmless, "ALLOW MEDIUM REMOVAL", &[0x1E, 0, 0, 0, 0]),
    (Changing, "PREVENT MEDIUM REMOVAL", &[0x1E, 0, 0, 0, 1]),
];

const TAPE: &[Command] = &[
    (Harmless, "READ BLOCK LIMITS", &[0x05]),
    (Reading, "READ", &[0x08, 0, 0, 2, 0]),
    (Reading, "SPACE", &[0x11, 3]),
    (Reading, "LOCATE(10)", &[0x2B]),
    (Reading, "REWIND", &[0x01]),
    (Reading, "READ POSITION", &[0x34]),
    (Changing, "WRITE", &[0x0A]),
    (Changing, "WRITE FILEMARKS", &[0x10, 0, 0, 0, 1]),
    (Changing, "ERASE", &[0x19]),
    (Changing, "LOAD", &[0x1B, 0, 0, 0, 1]),
];

const LTO: &[Command] = &[
    (Harmless, "REPORT DENSITY", &[0x44, 0, 0, 0, 0, 0, 0, 1]),
    (Harmless, "REPORT TIMESTAMP", &[0xA3, 0x0F]),
    (Harmless, "READ MEDIA SERIAL NUMBER", &[0xAB, 0x01]),
    (Reading, "VERIFY", &[0x13]),
    (Reading, "SPACE(16)", &[0x91, 3]),
    (Reading, "LOCATE(16)", &[0x92]),
    (Reading, "READ ATTRIBUTE", &[0x8C]),
    (Reading, "READ BUFFER", &[0x3C, 3]),
    (Reading, "REPORT SUPPORTED OPERATION CODES", &[0xA3, 0x0C]),
    (Changing, "WRITE ATTRIBUTE", &[0x8D]),
    (Changing, "FORMAT MEDIUM", &[0x04]),
    (Changing, "SET CAPACITY", &[0x0B, 0, 0, 0xFF, 0xFF]),
    (Changing, "SET TIMESTAMP", &[0xA4, 0x0F]),
    (Changing, "ALLOW OVERWRITE", &[0x82]),
    (Changing, "SECURITY PROTOCOL OUT", &[0xB5, 0x20, 0, 0x10]),
];

const CHANGER: &[Command] = &[
    (Harmless, "READ ELEMENT STATUS, CURDATA", &[0xB8, 0, 0, 0, 0, 1, 2]),
    (Changing, "READ ELEMENT STATUS", &[0xB8, 0, 0, 0, 0, 1, 0]),
    (Changing, "INITIALIZE ELEMENT STATUS", &[0x07]),
    (Changing, "MOVE MEDIUM", &[0xA5]),
];

const DISK: &[Command] = &[
    (Harmless, "READ CAPACITY(10)", &[0x25]),
    (Reading, "READ(10)", &[0x28, 0, 0, 0, 0, 0, 0, 0, 1]),
    (Reading, "VERIFY(10)", &[0x2F, 0, 0, 0, 0, 0, 0, 0, 1]),
    (Changing, "WRITE(10)", &[0x2A]),
    (Changing, "SYNCHRONIZE CACHE(10)", &[0x35]),
];

/// Sends every command of the model, and expects a conflict for the rows after `last_to_pass`.
#[track_caller]
fn passes_up_to(last_to_pass: Row, vm: &Vm, model: Model) {
    let tables: &[&[Command]] = match model {
        M2488 | DltS4 => &[COMMON, REMOVABLE, TAPE],
        Lto7 => &[COMMON, REMOVABLE, TAPE, LTO],
        SuperLoader | Library => &[COMMON, REMOVABLE, CHANGER],
        Atlas | Disk => &[COMMON, DISK],
    };
    for (row, name, bytes) in tables.concat() {
        vm.clear_attentions();
        let reply = vm.send(cdb(bytes).data_in(512));
        assert_eq!(reply.is_conflict(), row > last_to_pass, "{name}: {reply:?}");
    }
}

#[test]
fn under_reserve_others_may_only_look() {
    for model in ALL_MODELS {
        let (_daemon, [a, b]) = rig(model);
        a.send(reserve6()).good();
        let strict = matches!(model, M2488 | SuperLoader);
        passes_up_to(if strict { Identifying } else { Harmless }, &b, model);
        passes_up_to(Changing, &a, model);
    }
}

#[test]
fn under_a_persistent_reservation_rights_follow_the_type_and_the_registration() {
    for model in WITH_PERSISTENT {
        let spc4 = matches!(model, Lto7 | Library | Disk);
        for kind in ALL_TYPES.into_iter().filter(|&kind| spc4 || kind < 7) {
            let (_daemon, [a, b, _c, d]) = cluster(model, kind);
            let write_exclusive = matches!(kind, 1 | 5 | 7);
            let strangers = if write_exclusive { Reading } else { Probing };
            passes_up_to(strangers, &d, model);
            d.send(pr_in(0)).good();
            passes_up_to(if kind >= 5 { Changing } else { strangers }, &b, model);
            passes_up_to(Changing, &a, model);
        }
    }
}

#[test]
fn keys_without_a_reservation_forbid_nothing() {
    let (_daemon, [a, b]) = rig(Lto7);
    a.send(register(0, KEY_A)).good();
    passes_up_to(Changing, &b, Lto7);
}

#[test]
fn an_unknown_opcode_conflicts() {
    let (_daemon, [a, b]) = rig(Lto7);
    a.take(KEY_A, WRITE_EXCLUSIVE);
    b.send(cdb(&[0xFF])).conflict();
    a.send(cdb(&[0xFF])).sense(0x05, 0x20, 0x00);
}
