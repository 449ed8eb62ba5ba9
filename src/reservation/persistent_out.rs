//! PERSISTENT RESERVE OUT (SPC-4 6.16).

use super::persistent::{Effects, Persistent};
use super::rules::PersistentRules;
use super::transport_id::TransportIds;
use super::types::{Reservation, Type};
use crate::scsi::spc::{PersistentOutList, PersistentReserveOut, RegisterAndMoveList};
use crate::scsi::{Cdb, CdbHeader, Failure, Field, Layout, Nexus, Operation, Result, Sense, TargetPort, byte, op};

/// Where REGISTER AND MOVE has its TransportID.
const TRANSPORT_ID: Field = byte(RegisterAndMoveList::LENGTH);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Action {
    Register { ignore_key: bool },
    Reserve,
    Release,
    Clear,
    Preempt { abort: bool },
    Move { to: Nexus, unregister: bool },
}

/// A well-formed command.
#[derive(Clone, Debug)]
pub struct PersistentRequest {
    from: Nexus,
    action: Action,
    scope: u8,
    kind: u8,
    key: u64,
    /// The SERVICE ACTION RESERVATION KEY.
    pub other_key: u64,
    aptpl: bool,
    /// Those that a REGISTER is for: with ALL_TG_PT, all of the sender's initiator.
    registrants: Vec<Nexus>,
}

impl PersistentRequest {
    /// `known` are the nexuses that a reservation can be moved to.
    pub fn parse(
        from: Nexus,
        cdb: &Cdb,
        list: &[u8],
        known: &[Nexus],
        ids: &TransportIds,
        rules: &PersistentRules,
    ) -> Result<Self> {
        if list.len() < PersistentOutList::LENGTH {
            return Err(Sense::PARAMETER_LIST_LENGTH.into());
        }
        let PersistentReserveOut { scope, kind, .. } = cdb.fields();
        let PersistentOutList { key, service_action_key: other_key, spec_i_pt, all_tg_pt, aptpl } = Layout::parse(list);
        let registrants =
            known.iter().copied().filter(|nexus| *nexus == from || all_tg_pt && nexus.initiator == from.initiator);
        let request = |action: Action, aptpl: bool| Self {
            from,
            action,
            scope,
            kind,
            key,
            other_key,
            aptpl,
            registrants: registrants.collect(),
        };
        let Some((_, action)) = BASIC_ACTIONS.into_iter().find(|(operation, _)| operation.matches(cdb)) else {
            return Ok(request(parse_move(list, known, ids)?, RegisterAndMoveList::parse(list).aptpl));
        };
        if spec_i_pt || all_tg_pt && !rules.all_target_ports && matches!(action, Action::Register { .. }) {
            return Err(Failure::in_list(PersistentOutList::spec_i_pt));
        }
        if list.len() != PersistentOutList::LENGTH {
            return Err(Sense::PARAMETER_LIST_LENGTH.into());
        }
        Ok(request(action, aptpl))
    }

    fn kind(&self, rules: &PersistentRules) -> Result<Type> {
        if self.scope != 0 {
            return Err(Failure::in_cdb(PersistentReserveOut::scope));
        }
        Type::from_code(self.kind)
            .filter(|kind| rules.types.contains(kind))
            .ok_or(Failure::in_cdb(PersistentReserveOut::kind))
    }

    fn names(&self, kind: Type) -> bool {
        (self.scope, self.kind) == (0, kind as u8)
    }
}

const BASIC_ACTIONS: [(Operation, Action); 7] = [
    (op::REGISTER, Action::Register { ignore_key: false }),
    (op::REGISTER_AND_IGNORE, Action::Register { ignore_key: true }),
    (op::PERSISTENT_RESERVE, Action::Reserve),
    (op::PERSISTENT_RELEASE, Action::Release),
    (op::CLEAR, Action::Clear),
    (op::PREEMPT, Action::Preempt { abort: false }),
    (op::PREEMPT_AND_ABORT, Action::Preempt { abort: true }),
];

fn parse_move(list: &[u8], known: &[Nexus], ids: &TransportIds) -> Result<Action> {
    let RegisterAndMoveList { unreg, relative_target_port, transport_id_length, .. } = Layout::parse(list);
    let (id, port) = (&list[RegisterAndMoveList::LENGTH..], TargetPort(relative_target_port));
    if transport_id_length > id.len() {
        return Err(Sense::PARAMETER_LIST_LENGTH.into());
    }
    if transport_id_length < id.len() {
        return Err(Failure::in_list(RegisterAndMoveList::transport_id_length));
    }
    if known.iter().all(|nexus| nexus.port != port) {
        return Err(Failure::in_list(RegisterAndMoveList::relative_target_port));
    }
    let to = ids.find(id).map(|initiator| Nexus { initiator, port }).filter(|to| known.contains(to));
    Ok(Action::Move { to: to.ok_or(Failure::in_list(TRANSPORT_ID))?, unregister: unreg })
}

impl Persistent {
    /// The state after `request`. The caller adopts it once it is as durable as it has to be.
    pub fn after(&self, request: &PersistentRequest, rules: &PersistentRules) -> Result<(Self, Effects)> {
        let mut change = Change { state: self.clone(), effects: Effects::default(), request, rules };
        change.apply()?;
        Ok((change.state, change.effects))
    }
}

struct Change<'a> {
    state: Persistent,
    effects: Effects,
    request: &'a PersistentRequest,
    rules: &'a PersistentRules,
}

impl Change<'_> {
    fn apply(&mut self) -> Result {
        let PersistentRequest { from, action, key, other_key, .. } = *self.request;
        let registered = self.state.keys.get(&from).copied();
        match action {
            Action::Register { ignore_key: false } if self.registered_keys().any(|held| held != key) => {
                return Err(Failure::Conflict);
            }
            // A stranger that registers no key has no say on APTPL.
            Action::Register { .. } if other_key == 0 && self.registered_keys().all(|held| held == 0) => {}
            Action::Register { .. } => self.register(),
            Action::Release if self.is_forgiven_release() => {}
            _ if registered != Some(key) => return Err(Failure::Conflict),
            Action::Reserve => self.reserve()?,
            Action::Release => self.release()?,
            Action::Clear => self.clear(),
            Action::Preempt { abort } => self.preempt(abort)?,
            Action::Move { to, unregister } => self.move_to(to, unregister)?,
        }
        if !matches!(action, Action::Reserve | Action::Release) {
            self.state.generation = self.state.generation.wrapping_add(1);
        }
        Ok(())
    }

    /// Of those that a REGISTER is for, with 0 for one that has none.
    fn registered_keys(&self) -> impl Iterator<Item = u64> {
        self.request.registrants.iter().map(|nexus| self.state.keys.get(nexus).copied().unwrap_or(0))
    }

    fn register(&mut self) {
        let PersistentRequest { other_key, aptpl, ref registrants, .. } = *self.request;
        self.state.aptpl = aptpl;
        for &nexus in registrants {
            match other_key {
                0 => self.unregister(nexus),
                key => _ = self.state.keys.insert(nexus, key),
            }
        }
    }

    fn unregister(&mut self, nexus: Nexus) {
        self.state.keys.remove(&nexus);
        let sole_holder = self.state.reservation.and_then(|held| held.holder);
        if sole_holder == Some(nexus) || self.state.keys.is_empty() {
            self.end_reservation();
        }
    }

    fn end_reservation(&mut self) {
        let ended = self.state.reservation.take();
        if ended.is_some_and(|held| held.kind.admits_registrants()) {
            self.tell_other_registrants(Sense::RESERVATIONS_RELEASED);
        }
    }

    fn tell_other_registrants(&mut self, attention: Sense) {
        let others = self.state.keys.keys().filter(|id| **id != self.request.from);
        self.effects.attentions.extend(others.map(|id| (*id, attention)));
    }

    /// The reservation, if the sender holds it.
    fn own_reservation(&self) -> Option<Reservation> {
        self.state.reservation.filter(|_| self.state.is_holder(self.request.from))
    }

    fn reserve(&mut self) -> Result {
        let wanted = Reservation::new(self.request.kind(self.rules)?, self.request.from);
        match *self.state.reservation.get_or_insert(wanted) == wanted {
            true => Ok(()),
            false => Err(Failure::Conflict),
        }
    }

    fn is_forgiven_release(&self) -> bool {
        let names_nothing =
            |held: Reservation| self.state.holder_key() != Some(self.request.key) && !self.request.names(held.kind);
        self.rules.lenient_release && self.own_reservation().is_none_or(names_nothing)
    }

    fn release(&mut self) -> Result {
        match self.own_reservation() {
            None => {}
            Some(held) if self.request.names(held.kind) => self.end_reservation(),
            Some(_) => return Err(Sense::INVALID_RELEASE.into()),
        }
        Ok(())
    }

    fn clear(&mut self) {
        let attention = Sense::RESERVATIONS_PREEMPTED;
        self.tell_other_registrants(attention);
        if self.rules.clear_tells_sender {
            self.effects.attentions.push((self.request.from, attention));
        }
        self.state.keys.clear();
        self.state.reservation = None;
    }

    fn preempt(&mut self, abort: bool) -> Result {
        let PersistentRequest { from, other_key, .. } = *self.request;
        let takes_over = self.state.holder_key() == Some(other_key);
        if other_key == 0 && !takes_over {
            return Err(Failure::in_list(PersistentOutList::service_action_key));
        }
        let victims: Vec<Nexus> = (self.state.keys.iter())
            .filter(|(id, key)| (other_key == 0 || **key == other_key) && !(takes_over && **id == from))
            .map(|(id, _)| *id)
            .collect();
        if victims.is_empty() && !takes_over {
            return Err(Failure::Conflict);
        }
        let mut replaced = None;
        if takes_over {
            let new = Reservation::new(self.request.kind(self.rules)?, from);
            replaced = self.state.reservation.replace(new).filter(|old| old.kind != new.kind);
        }
        for &victim in &victims {
            self.unregister(victim);
            if victim != from {
                self.effects.attentions.push((victim, self.rules.preempted));
            }
        }
        if replaced.is_some() {
            self.tell_other_registrants(Sense::RESERVATIONS_RELEASED);
        }
        if abort {
            self.effects.fenced = victims.clone();
        }
        (self.effects.victims, self.effects.takes_over) = (victims, takes_over);
        Ok(())
    }

    fn move_to(&mut self, to: Nexus, unregister: bool) -> Result {
        let PersistentRequest { from, other_key, aptpl, .. } = *self.request;
        let held = self.state.reservation.as_mut().ok_or(Failure::in_cdb(CdbHeader::service_action))?;
        if held.holder != Some(from) {
            return Err(Failure::Conflict);
        }
        if other_key == 0 {
            return Err(Failure::in_list(PersistentOutList::service_action_key));
        }
        if to == from {
            return Err(Failure::in_list(TRANSPORT_ID));
        }
        held.holder = Some(to);
        self.state.keys.insert(to, other_key);
        self.state.aptpl = aptpl;
        if unregister {
            self.unregister(from);
        }
        Ok(())
    }
}
