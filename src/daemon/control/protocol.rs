//! What the two ends say to each other.

use std::io::{self, Write};

use serde::{Deserialize, Serialize};

use crate::bus::{Fault, Filter};
use crate::daemon::operator::OperatorAction;
use crate::media::Name;

#[derive(Debug, Serialize, Deserialize)]
pub enum Request {
    Status,
    Trace(Filter),
    ResetBus,
    ResetTarget(u8),
    ResetUnit(Name),
    PowerCycle(Option<Name>),
    Link { vm: Name, up: bool },
    AddFault { device: Name, fault: Fault },
    RaiseAlert { device: Name, flag: u8 },
    ListFaults,
    ClearFaults,
    Operator(OperatorAction),
}

pub fn send(to: &mut impl Write, message: &impl Serialize) -> io::Result<()> {
    let mut line = serde_json::to_vec(message)?;
    line.push(b'\n');
    to.write_all(&line)
}
