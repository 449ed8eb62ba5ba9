//! The rules of one unit, written down a second time as plainly as possible.
//!
//! It shares nothing with the daemon. VMs are numbered from 0, and key 0 means "not registered".

use super::commands::*;
use crate::rig::*;

pub const INITIATORS: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Command {
    Inquiry,
    TestUnitReady,
    Read,
    Write,
    Reserve(Option<usize>),
    Release(Option<usize>),
    ReadKeys,
    Out(Action, Fields),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    Register,
    Reserve,
    Release,
    Clear,
    Preempt,
    PreemptAndAbort,
    RegisterAndIgnore,
    RegisterAndMove,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Fields {
    pub key: u64,
    pub action_key: u64,
    pub kind: u8,
    pub aptpl: bool,
    pub move_to: usize,
    pub unregister: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Answer {
    Good,
    Conflict,
    Attention((u8, u8)),
    Illegal(u8, u8),
}

use Answer::*;

#[derive(Clone, Debug)]
pub struct Unit {
    model: Model,
    /// The maker, and the third party.
    pub reserved: Option<(usize, Option<usize>)>,
    pub keys: [u64; INITIATORS],
    /// Who took it, and the type.
    pub persistent: Option<(usize, u8)>,
    pub generation: u64,
    aptpl: bool,
    attentions: [Vec<(u8, u8)>; INITIATORS],
}

impl Unit {
    pub fn new(model: Model) -> Self {
        Self {
            model,
            reserved: None,
            keys: [0; INITIATORS],
            persistent: None,
            generation: 0,
            aptpl: false,
            attentions: Default::default(),
        }
    }

    pub fn reset(&mut self, attention: (u8, u8)) {
        self.reserved = None;
        for vm in 0..INITIATORS {
            self.tell(vm, attention);
        }
    }

    pub fn power_cycle(&mut self) {
        if !self.aptpl {
            self.keys = [0; INITIATORS];
            self.persistent = None;
        }
        self.generation = 0;
        self.attentions = Default::default();
        self.reset(POWER_ON);
    }

    pub fn lose_nexus(&mut self, vm: usize) {
        self.reserved.take_if(|(maker, _)| *maker == vm);
        self.tell(vm, NEXUS_LOSS);
    }

    pub fn send(&mut self, vm: usize, command: Command) -> Answer {
        if command == Command::Inquiry {
            return Good;
        }
        if let Some(reset) = self.attentions[vm].iter().position(|one| one.0 == 0x29) {
            return Attention(self.attentions[vm].remove(reset));
        }
        if !self.allows(vm, command) {
            return Conflict;
        }
        if !self.attentions[vm].is_empty() {
            return Attention(self.attentions[vm].remove(0));
        }
        match command {
            Command::Reserve(party) if !self.has_keys() => self.reserved = Some((vm, party)),
            Command::Release(party) if self.reserved == Some((vm, party)) => self.reserved = None,
            Command::Out(action, fields) => return self.act(vm, action, fields),
            _ => {}
        }
        Good
    }

    pub fn holds(&self, vm: usize) -> bool {
        match self.persistent {
            Some((_, 7 | 8)) => self.keys[vm] != 0,
            Some((holder, _)) => holder == vm,
            None => false,
        }
    }

    fn has_keys(&self) -> bool {
        self.keys != [0; INITIATORS]
    }

    fn kind(&self) -> u8 {
        self.persistent.map_or(0, |(_, kind)| kind)
    }

    fn allows(&self, vm: usize, command: Command) -> bool {
        if let Some((maker, party)) = self.reserved {
            return match command {
                Command::Reserve(_) => vm == maker,
                Command::Release(_) => true,
                Command::ReadKeys | Command::Out(..) => false,
                _ => vm == party.unwrap_or(maker),
            };
        }
        let privileged = self.holds(vm) || self.kind() >= 5 && self.keys[vm] != 0;
        match command {
            Command::Reserve(_) | Command::Release(_) => privileged || !self.has_keys(),
            Command::Read => privileged || matches!(self.kind(), 0 | 1 | 5 | 7),
            Command::Write => privileged || self.kind() == 0,
            _ => true,
        }
    }

    fn act(&mut self, vm: usize, action: Action, fields: Fields) -> Answer {
        let key_matches = fields.key == self.keys[vm];
        let nothing_matches = !key_matches && fields.kind != self.kind();
        let forgiven = self.model == DltS4 && (!self.holds(vm) || nothing_matches);
        let answer = match action {
            Action::RegisterAndIgnore => self.register(vm, fields),
            Action::Register if key_matches => self.register(vm, fields),
            Action::Release if forgiven => Good,
            _ if !key_matches || self.keys[vm] == 0 => Conflict,
            Action::Reserve => self.reserve(vm, fields.kind),
            Action::Release => self.release(vm, fields.kind),
            Action::Clear => self.clear(vm),
            Action::RegisterAndMove => self.hand_over(vm, fields),
            _ => self.preempt(vm, fields),
        };
        if answer == Good && !matches!(action, Action::Reserve | Action::Release) {
            self.generation += 1;
        }
        if !self.has_keys() {
            self.persistent = None;
        }
        answer
    }

    fn register(&mut self, vm: usize, fields: Fields) -> Answer {
        if fields.action_key == 0 && self.holds(vm) && self.kind() < 7 {
            self.release(vm, self.kind());
        }
        if self.keys[vm] != 0 || fields.action_key != 0 {
            self.aptpl = fields.aptpl;
        }
        self.keys[vm] = fields.action_key;
        Good
    }

    fn reserve(&mut self, vm: usize, kind: u8) -> Answer {
        if self.persistent.is_none() {
            self.persistent = Some((vm, kind));
        }
        if self.holds(vm) && self.kind() == kind { Good } else { Conflict }
    }

    fn release(&mut self, vm: usize, kind: u8) -> Answer {
        if !self.holds(vm) {
            return Good;
        }
        if kind != self.kind() {
            return Illegal(0x26, 0x04);
        }
        if kind >= 5 {
            self.tell_other_registrants(vm, RESERVATIONS_RELEASED);
        }
        self.persistent = None;
        Good
    }

    fn clear(&mut self, vm: usize) -> Answer {
        self.tell_other_registrants(vm, RESERVATIONS_PREEMPTED);
        if self.model == DltS4 {
            self.tell(vm, RESERVATIONS_PREEMPTED);
        }
        self.keys = [0; INITIATORS];
        Good
    }

    fn preempt(&mut self, vm: usize, fields: Fields) -> Answer {
        let victim = fields.action_key;
        let takes_over = match self.persistent {
            Some((_, 7 | 8)) => victim == 0,
            Some((holder, _)) => victim == self.keys[holder],
            None => false,
        };
        if !takes_over && victim == 0 {
            return Illegal(0x26, 0x00);
        }
        if !takes_over && !self.keys.contains(&victim) {
            return Conflict;
        }
        let attention = match self.model {
            DltS4 | Atlas => RESERVATIONS_PREEMPTED,
            _ => REGISTRATIONS_PREEMPTED,
        };
        for other in 0..INITIATORS {
            let named = self.keys[other] != 0 && (victim == 0 || self.keys[other] == victim);
            if named && other != vm {
                self.keys[other] = 0;
                self.tell(other, attention);
            } else if named && !takes_over {
                self.keys[vm] = 0;
            }
        }
        if takes_over {
            if fields.kind != self.kind() {
                self.tell_other_registrants(vm, RESERVATIONS_RELEASED);
            }
            self.persistent = Some((vm, fields.kind));
        }
        Good
    }

    fn hand_over(&mut self, vm: usize, fields: Fields) -> Answer {
        if self.persistent.is_none() {
            return Illegal(0x24, 0x00);
        }
        if !self.holds(vm) || self.kind() >= 7 {
            return Conflict;
        }
        if fields.action_key == 0 || fields.move_to == vm {
            return Illegal(0x26, 0x00);
        }
        self.keys[fields.move_to] = fields.action_key;
        if fields.unregister {
            self.keys[vm] = 0;
        }
        self.persistent = Some((fields.move_to, self.kind()));
        self.aptpl = fields.aptpl;
        Good
    }

    fn tell_other_registrants(&mut self, sender: usize, attention: (u8, u8)) {
        for vm in 0..INITIATORS {
            if vm != sender && self.keys[vm] != 0 {
                self.tell(vm, attention);
            }
        }
    }

    fn tell(&mut self, vm: usize, attention: (u8, u8)) {
        if !self.attentions[vm].contains(&attention) {
            self.attentions[vm].push(attention);
        }
    }
}
