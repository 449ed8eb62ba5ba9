//! RESERVE and RELEASE, in their 6-byte and 10-byte forms.

use super::conflict::Conflict;
use super::extent::Extent;
use super::party::Party;
use super::rules::Rules;
use crate::scsi::spc::{LongId, Reserve6, Reserve10};
use crate::scsi::{Access, Cdb, Failure, InitiatorId, Layout, Nexus, Result, Sense};

const MAX_EXTENTS: usize = 1024;

/// What a RESERVE asks for or a RELEASE gives up.
pub struct ReserveRequest {
    pub party: Party,
    /// The reservation identification and its extents; `None` is the whole unit.
    extents: Option<(u8, Vec<Extent>)>,
}

/// The fields of either size of command in the form of the longer. RELEASE(6) has its own where RESERVE(6) does.
fn fields(cdb: &Cdb) -> Reserve10 {
    let Reserve6 { third_party, third_party_id, extent, reservation_id, extent_list_length } = cdb.fields();
    let parameter_list_length = extent_list_length;
    match is_short(cdb) {
        true => {
            Reserve10 { third_party, long_id: false, extent, reservation_id, third_party_id, parameter_list_length }
        }
        false => cdb.fields(),
    }
}

fn is_short(cdb: &Cdb) -> bool {
    cdb.significant().len() == Reserve6::LENGTH
}

impl ReserveRequest {
    /// The length of the parameter list that the command block calls for.
    pub fn list_length(cdb: &Cdb, rules: &Rules) -> Result<usize> {
        let Reserve10 { third_party, long_id, extent, parameter_list_length, .. } = fields(cdb);
        if extent && !rules.extents {
            return Err(Failure::in_cdb(Reserve10::extent));
        }
        if third_party && is_short(cdb) && !rules.third_party_in_6 {
            return Err(Failure::in_cdb(Reserve6::third_party));
        }
        // Only where extents may follow it is a LongID's list "at least" eight bytes long.
        if long_id && !rules.extents && parameter_list_length > LongId::LENGTH {
            return Err(Sense::PARAMETER_LIST_LENGTH.into());
        }
        Ok(if extent || long_id { parameter_list_length } else { 0 })
    }

    /// Parses either command for a unit of `capacity` blocks.
    pub fn parse(from: Nexus, cdb: &Cdb, list: &[u8], capacity: u64) -> Result<Self> {
        let Reserve10 { third_party, long_id, extent, reservation_id, third_party_id, .. } = fields(cdb);
        let (named, id_length) =
            if long_id { (LongId::parse(list).third_party_id, LongId::LENGTH) } else { (third_party_id, 0) };
        if list.len() < id_length {
            return Err(Sense::PARAMETER_LIST_LENGTH.into());
        }
        let party = Party { maker: from, third_party: third_party.then_some(InitiatorId(named)) };
        let extents =
            extent.then(|| Extent::parse_list(list, id_length, party, reservation_id, capacity)).transpose()?;
        Ok(Self { party, extents: extents.map(|extents| (reservation_id, extents)) })
    }
}

#[derive(Clone, Default, PartialEq, Eq)]
pub struct Classic {
    pub unit: Option<Party>,
    pub extents: Vec<Extent>,
}

impl Classic {
    pub(super) fn conflict(&self, from: Nexus, access: &Access, rules: &Rules) -> Option<Conflict> {
        let Some(party) = self.unit else {
            let in_the_way = |extent: &&Extent| *access == Access::Persistent || extent.forbids(from, access);
            let extent = self.extents.iter().find(in_the_way)?;
            return Some(Conflict::Extent(extent.party));
        };
        let passes = match access {
            Access::Exempt | Access::Release => true,
            Access::Inform if rules.informs_outsiders => true,
            Access::Reserve => party.maker == from,
            Access::Persistent => false,
            _ => party.holder() == from,
        };
        (!passes).then_some(Conflict::Unit(party))
    }

    /// Grants the whole request, in place of what it supersedes, or changes nothing.
    pub(super) fn reserve(&mut self, request: ReserveRequest) -> Result {
        let maker = request.party.maker;
        match request.extents {
            Some((number, wanted)) => self.reserve_extents(maker, number, wanted),
            None if self.extents.iter().any(|held| held.party.maker != maker) => Err(Failure::Conflict),
            None => {
                self.extents.clear();
                self.unit = Some(request.party);
                Ok(())
            }
        }
    }

    fn reserve_extents(&mut self, maker: Nexus, number: u8, wanted: Vec<Extent>) -> Result {
        if wanted.is_empty() {
            return Ok(());
        }
        let stays = |held: &Extent| (held.party.maker, held.number) != (maker, number);
        let staying = || self.extents.iter().filter(|held| stays(held));
        if staying().count() + wanted.len() > MAX_EXTENTS {
            return Err(Sense::TOO_MANY_EXTENTS.into());
        }
        for (index, extent) in wanted.iter().enumerate() {
            if wanted[..index].iter().any(|earlier| earlier.excludes(extent)) {
                return Err(Sense::INVALID_FIELD_IN_LIST.into());
            }
        }
        if staying().any(|held| wanted.iter().any(|extent| held.excludes(extent))) {
            return Err(Failure::Conflict);
        }
        self.extents.retain(stays);
        self.extents.extend(wanted);
        self.unit = None;
        Ok(())
    }

    /// Only the nexus that made a reservation ends it, by naming the same third party.
    pub fn release(&mut self, request: &ReserveRequest) {
        let number = request.extents.as_ref().map(|(number, _)| *number);
        self.unit.take_if(|held| *held == request.party && number.is_none());
        self.extents.retain(|held| held.party != request.party || number.is_some_and(|n| n != held.number));
    }

    /// Ends what a lost nexus made, since nobody else could release that.
    pub fn forget(&mut self, nexus: Nexus) {
        self.unit.take_if(|held| held.maker == nexus);
        self.extents.retain(|held| held.party.maker != nexus);
    }

    pub fn clear(&mut self) {
        *self = Self::default();
    }
}
