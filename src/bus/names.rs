//! Reservations in words, with their holders by name.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::initiator::Initiator;
use crate::media::Name;
use crate::reservation::{Conflict, Party, Reservations};
use crate::scsi::{InitiatorId, Nexus, TargetPort};

/// The initiators on the bus, and those that have left it with a key still registered.
#[derive(Clone, Default)]
pub struct Names(pub BTreeMap<InitiatorId, Name>);

impl From<&[Arc<Initiator>]> for Names {
    fn from(initiators: &[Arc<Initiator>]) -> Self {
        Self(initiators.iter().map(|initiator| (initiator.id, initiator.name.clone())).collect())
    }
}

impl Names {
    /// A third party need not be on the bus. The first target port goes without saying.
    pub fn of(&self, Nexus { initiator, port }: Nexus) -> String {
        let name = self.0.get(&initiator).map_or_else(|| format!("ID {}", initiator.0), Name::to_string);
        if port == TargetPort::FIRST { name } else { format!("{name}:{}", port.0) }
    }

    /// Undoes `of`. A name that is not known gets an ID that no initiator has.
    pub fn resolve(&mut self, text: &str) -> Option<Nexus> {
        let (name, port) = split_port(text)?;
        let known = self.0.iter().find(|(_, known)| **known == name).map(|(id, _)| *id);
        let initiator = known.or_else(|| (0..=u64::MAX).rev().map(InitiatorId).find(|id| !self.0.contains_key(id)))?;
        self.0.insert(initiator, name);
        Some(Nexus { initiator, port })
    }

    pub fn party(&self, party: Party) -> PartyReport {
        PartyReport { holder: self.of(party.holder()), maker: self.of(party.maker) }
    }

    pub fn describe(&self, conflict: Conflict, reservations: &Reservations) -> String {
        match conflict {
            Conflict::Unit(party) => format!("RESERVE {}", self.party(party)),
            Conflict::Extent(party) => format!("extents reserved {}", self.party(party)),
            Conflict::Persistent(held) => {
                let holder = held.holder.map_or_else(|| "all registrants".to_owned(), |holder| self.of(holder));
                format!("type {} ({}) held by {holder}", held.kind as u8, held.kind.name())
            }
            Conflict::Registrations => {
                let keys =
                    reservations.persistent.keys.iter().map(|(nexus, key)| format!("{}={key:#x}", self.of(*nexus)));
                format!("keys {}", keys.collect::<Vec<_>>().join(" "))
            }
        }
    }

    pub fn describe_all(&self, reservations: &Reservations) -> Vec<String> {
        reservations.in_force().into_iter().map(|conflict| self.describe(conflict, reservations)).collect()
    }

    pub fn summarize(&self, reservations: &Reservations) -> String {
        let parts = self.describe_all(reservations);
        if parts.is_empty() { "no reservation".to_owned() } else { parts.join(", ") }
    }
}

pub fn split_port(text: &str) -> Option<(Name, TargetPort)> {
    match text.split_once(':') {
        Some((name, port)) => Some((name.parse().ok()?, TargetPort(port.parse().ok()?))),
        None => Some((text.parse().ok()?, TargetPort::FIRST)),
    }
}

/// The field names are the documented JSON.
#[derive(Debug, Serialize, Deserialize)]
pub struct PartyReport {
    pub holder: String,
    pub maker: String,
}

impl fmt::Display for PartyReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.maker == self.holder {
            true => write!(f, "by {}", self.maker),
            false => write!(f, "by {} for {}", self.maker, self.holder),
        }
    }
}
