//! The tape drive (SSC-4). Each family of commands has a file, and `commands` lists them all.

mod attributes;
mod buffering;
mod clock;
mod commands;
mod counters;
mod encryption;
mod format;
mod journal;
mod limits;
mod loading;
pub(super) mod logs;
pub(super) mod modes;
mod motion;
mod mounted;
mod position;
mod read;
mod security;
mod upkeep;
mod write;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

pub use journal::Journal;
use journal::Mark;
pub use loading::LoadError;
pub(super) use modes::DriveModes;

use super::models::DriveModel;
use super::prevention::Prevention;
use super::{Alarm, Alerts, Attentions, Device, DriveReport, Identity, Report, Reset, table};
use crate::media::{Block, Name, Shelf};
use crate::scsi::{Command, InitiatorId, Opcode, Result, Sense};
use clock::Clock;
use counters::Counters;
use encryption::Encryption;
use modes::{NexusSettings, Settings};
use mounted::Tape;
use read::ReadAhead;
use upkeep::Cleaning;

/// What a drive is wired to.
pub struct Surroundings {
    pub name: Name,
    pub identity: Identity,
    pub attentions: Arc<Attentions>,
    pub alarm: Arc<Alarm>,
    pub shelf: Arc<Shelf>,
}

pub struct Drive {
    model: &'static DriveModel,
    around: Surroundings,
    /// The cartridge that is loaded, or that sits unloaded in the drive's mouth.
    barcode: Option<Name>,
    tape: Option<Tape>,
    /// Set while the cartridge in the mouth is a cleaning cartridge.
    cleaning: Option<Cleaning>,
    settings: Settings,
    /// Under `None` on a model that keeps one copy for all.
    nexus_settings: BTreeMap<Option<InitiatorId>, NexusSettings>,
    clock: Clock,
    prevention: Prevention,
    alerts: Alerts,
    counters: Counters,
    encryption: Encryption,
    /// Initiators that were in the middle of the tape when the power went. They must not write
    /// at its beginning by mistake.
    stale: BTreeSet<InitiatorId>,
    /// Those whose buffered blocks an earlier daemon took with it, and who have not been told.
    lost_in_restart: BTreeSet<InitiatorId>,
    journal: Journal,
    block: Block,
    read_ahead: ReadAhead,
}

impl Drive {
    pub fn new(model: &'static DriveModel, around: Surroundings) -> Self {
        Self {
            model,
            around,
            barcode: None,
            tape: None,
            cleaning: None,
            settings: Settings::default(),
            clock: Clock::start(None),
            prevention: Prevention::default(),
            alerts: Alerts::default(),
            counters: Counters::default(),
            encryption: Encryption::default(),
            stale: BTreeSet::new(),
            nexus_settings: BTreeMap::new(),
            lost_in_restart: BTreeSet::new(),
            journal: Journal::default(),
            block: Block::default(),
            read_ahead: ReadAhead::Off,
        }
    }

    /// Takes over from the daemon that left this journal.
    pub fn resume(&mut self, journal: Journal) {
        for &(initiator, mark) in &journal.marks {
            self.stale.insert(initiator);
            self.lost_in_restart.extend((mark == Mark::Buffered).then_some(initiator));
        }
        self.journal = journal;
    }

    /// Comes before any answer that changes what a VM believes.
    fn update_journal(&mut self) {
        let users = self.tape.iter().filter(|tape| !tape.is_at_beginning()).flat_map(|tape| &tape.users);
        let writers = self.tape.iter().flat_map(|tape| tape.buffer.writers.keys());
        let untold = self.around.attentions.with_deferred_error();
        let positioned = users.chain(&self.stale).map(|id| (*id, Mark::Positioned));
        let buffered = writers.chain(&self.lost_in_restart).chain(&untold).map(|id| (*id, Mark::Buffered));
        self.journal.record(positioned.chain(buffered));
    }

    fn tape(&mut self) -> Result<&mut Tape> {
        self.tape.as_mut().ok_or(Sense::NO_MEDIUM.into())
    }

    fn power_cycle(&mut self) {
        if let Some(tape) = &mut self.tape {
            if !tape.is_at_beginning() {
                self.stale.extend(&tape.users);
            }
            tape.rewind();
            self.counters.fold_into(&mut tape.cartridge);
        }
        self.alerts = Alerts::default();
        self.counters = Counters::default();
        self.encryption = Encryption::default();
    }
}

impl Device for Drive {
    fn opcodes(&self) -> Vec<Opcode> {
        table::opcodes(commands::TABLE)
    }

    fn execute(&mut self, command: &mut Command) -> Result {
        self.read_ahead.keep_only_for(command);
        let outcome =
            self.report_deferred_error(command).and_then(|()| table::dispatch(commands::TABLE, self, command));
        self.update_journal();
        outcome
    }

    fn settle(&mut self) {
        self.store_batch();
        self.read_next_ahead();
    }

    fn reset(&mut self, reset: Reset) {
        // A failure reaches the writers as a deferred error.
        _ = self.flush();
        self.read_ahead = ReadAhead::Off;
        self.prevention.reset(reset);
        if let Reset::NexusLoss(initiator) = reset {
            self.nexus_settings.remove(&Some(initiator));
        } else {
            self.nexus_settings.clear();
            self.settings = Settings::default();
            self.tape.iter_mut().for_each(|tape| (tape.overwrite, tape.planned_partitions) = (None, None));
        }
        if matches!(reset, Reset::PowerCycle | Reset::Hard) {
            self.clock = Clock::start(None);
        }
        if reset == Reset::PowerCycle {
            self.power_cycle();
        }
        self.update_journal();
    }

    fn flush(&mut self) -> Result {
        self.flush_buffer()
    }

    fn flush_for_reserve(&mut self, from: InitiatorId, third_party: Option<InitiatorId>) -> Result {
        let for_the_writer =
            self.tape.as_ref().zip(third_party).is_some_and(|(tape, id)| tape.buffer.writers.contains_key(&id));
        match self.settings.buffered_mode == 1 || for_the_writer {
            true => Ok(()),
            false => self.synchronize(from),
        }
    }

    fn flush_if_due(&mut self) {
        self.flush_after_write_delay();
    }

    fn allow_removal(&mut self, initiator: InitiatorId) {
        self.prevention.lift(initiator);
    }

    fn set_stale(&mut self, initiator: InitiatorId, stale: bool) {
        if stale {
            self.stale.insert(initiator);
        } else {
            self.stale.remove(&initiator);
            self.tape.iter_mut().for_each(|tape| _ = tape.users.remove(&initiator));
            self.lost_in_restart.remove(&initiator);
        }
        self.update_journal();
    }

    fn alerts(&mut self) -> Option<&mut Alerts> {
        let has_page = self.model.log_pages.iter().any(|page| page.code == Alerts::LOG_PAGE);
        has_page.then_some(&mut self.alerts)
    }

    fn report(&self) -> Report {
        let loaded = self.tape.as_ref().map(|tape| DriveReport {
            cartridge: None,
            loaded: true,
            partition: tape.partition,
            block: tape.at.object,
            file: tape.at.filemarks,
            used: tape.cartridge.used(),
            capacity: tape.cartridge.label.formatted_capacity(),
        });
        let cartridge = self.barcode.clone();
        Report::Drive { drive: DriveReport { cartridge, ..loaded.unwrap_or_default() } }
    }
}
