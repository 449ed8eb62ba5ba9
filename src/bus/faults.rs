//! Injected faults.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::media::Name;
use crate::scsi::Sense;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Effect {
    Delay(Duration),
    Sense(Sense),
    Busy,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Fault {
    pub opcode: u8,
    pub effect: Effect,
    /// `None` strikes every VM.
    pub vm: Option<Name>,
    /// How often it is still to strike. `None` is until it is cleared.
    pub times: Option<u64>,
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "--on {:02X} ", self.opcode)?;
        match self.effect {
            Effect::Delay(delay) => write!(f, "--delay {delay:?}"),
            Effect::Sense(sense) => write!(f, "--sense {sense}"),
            Effect::Busy => write!(f, "--busy"),
        }?;
        self.vm.iter().try_for_each(|vm| write!(f, " --vm {vm}"))?;
        self.times.iter().try_for_each(|times| write!(f, " --times {times}"))
    }
}

#[derive(Default)]
pub struct Faults(pub Vec<Fault>);

impl Faults {
    /// The effect of the oldest fault that applies, which is then counted down.
    pub fn strike(&mut self, vm: &Name, opcode: u8) -> Option<Effect> {
        let applies = |fault: &&mut Fault| fault.opcode == opcode && fault.vm.as_ref().is_none_or(|only| only == vm);
        let fault = self.0.iter_mut().find(applies)?;
        fault.times = fault.times.map(|times| times.saturating_sub(1));
        let effect = fault.effect;
        self.0.retain(|fault| fault.times != Some(0));
        Some(effect)
    }
}
