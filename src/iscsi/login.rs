//! The login phase (RFC 7143, 6.3), as a state machine with no I/O.

use std::collections::{BTreeMap, BTreeSet};

use super::chap::Challenge;
use super::negotiation::{MAX_SEGMENT, Parameters};
use super::pdu::{Header, ReplyFields, flag, opcode};
use super::settings::{Account, Settings};
use super::text::{self, MAX_TEXT, Reply};
use crate::scsi::TargetPort;

/// The most data in one PDU of a login, either way.
pub const MAX_LOGIN_SEGMENT: usize = 8192;
const MAX_PDUS: usize = 64;
const MAX_NAME: usize = 223;

const SECURITY: u8 = 0;
const OPERATIONAL: u8 = 1;
const FULL_FEATURE: u8 = 3;
const TRANSIT: u8 = flag::FINAL;

/// RFC 7143, 11.13.5.
pub mod status {
    pub const INITIATOR_ERROR: u16 = 0x0200;
    pub const AUTHENTICATION_FAILED: u16 = 0x0201;
    pub const NOT_AUTHORIZED: u16 = 0x0202;
    pub const NOT_FOUND: u16 = 0x0203;
    pub const UNSUPPORTED_VERSION: u16 = 0x0205;
    pub const MISSING_PARAMETER: u16 = 0x0207;
    pub const UNSUPPORTED_SESSION_TYPE: u16 = 0x0209;
    pub const NO_SUCH_SESSION: u16 = 0x020A;
    pub const INVALID_DURING_LOGIN: u16 = 0x020B;
    pub const UNAVAILABLE: u16 = 0x0301;
    pub const OUT_OF_RESOURCES: u16 = 0x0302;
}

/// The status, and the cause for the log.
pub struct Refusal(pub u16, pub String);

impl Refusal {
    pub fn new(status: u16, cause: &str) -> Self {
        Self(status, cause.to_owned())
    }

    pub fn response(&self, request: &Header) -> Header {
        let mut header = response(request, 0);
        header.edit(|fields| fields.data_sn.set(u32::from(self.0) << 16));
        header
    }
}

fn malformed(cause: &str) -> Refusal {
    Refusal::new(status::INITIATOR_ERROR, cause)
}

fn unproven(cause: &str) -> Refusal {
    Refusal::new(status::AUTHENTICATION_FAILED, cause)
}

fn response(request: &Header, flags: u8) -> Header {
    let mut header = Header::reply(opcode::LOGIN_RESPONSE, flags, request.task_tag.get(), ReplyFields::default());
    header.lun = request.lun;
    header
}

enum Authentication {
    Open,
    ChapChosen,
    Challenged(Challenge),
    Proven,
}

pub struct Login<'a> {
    settings: &'a Settings,
    port: TargetPort,
    pub account: Option<&'a Account>,
    /// `None` for a discovery.
    target_name: Option<String>,
    pub parameters: Parameters,
    authentication: Authentication,
    stage: Option<u8>,
    has_declared: bool,
    pdus: usize,
    /// What has come of a text that continues.
    text: Vec<u8>,
    text_so_far: usize,
    seen: BTreeSet<String>,
}

impl<'a> Login<'a> {
    pub fn new(settings: &'a Settings, port: TargetPort) -> Self {
        let (account, target_name, parameters, stage, has_declared, pdus, text, text_so_far, seen) = Default::default();
        let authentication = Authentication::Open;
        Self {
            settings,
            port,
            account,
            target_name,
            parameters,
            authentication,
            stage,
            has_declared,
            pdus,
            text,
            text_so_far,
            seen,
        }
    }

    pub fn is_complete(&self) -> bool {
        self.stage == Some(FULL_FEATURE)
    }

    /// The SCSI target, or `None` for a discovery. `exists` is only asked on behalf of a host that has proven itself.
    pub fn target(&self, exists: impl Fn(u8) -> bool) -> Result<Option<u8>, Refusal> {
        let find = |name: &String| {
            let found =
                (0..=u8::MAX).find(|target| *name == format!("{}:{target}", self.settings.name) && exists(*target));
            found.ok_or_else(|| Refusal(status::NOT_FOUND, format!("there is no target {name:?}")))
        };
        self.target_name.as_ref().map(find).transpose()
    }

    pub fn step(&mut self, request: &Header, data: &[u8]) -> Result<(Header, Reply), Refusal> {
        let (stage, next) = (request.flags >> 2 & 3, request.flags & 3);
        self.check(request, stage, next, data)?;
        self.text.extend(data);
        let mut reply = Reply::default();
        if request.has(flag::CONTINUE) {
            return Ok((response(request, stage << 2), reply));
        }
        let text = std::mem::take(&mut self.text);
        let pairs = text::parse(&text).ok_or_else(|| malformed("its text is malformed"))?;
        let mut offers: BTreeMap<&str, &str> = pairs.iter().copied().collect();
        let is_repeated = offers.len() < pairs.len();
        let account = self.identify(&mut offers, &mut reply)?;
        if is_repeated || !offers.keys().all(|key| self.seen.insert((*key).to_owned())) {
            return Err(malformed("it repeats a key"));
        }
        if stage == SECURITY {
            self.authenticate(account, &mut offers, &mut reply).map_err(unproven)?;
        }
        let is_proven = account.chap.is_none() || matches!(self.authentication, Authentication::Proven);
        // libiscsi without a user skips the security stage.
        if !is_proven
            && (stage != SECURITY || request.has(TRANSIT) && matches!(self.authentication, Authentication::Open))
        {
            return Err(unproven("it has not used CHAP"));
        }
        // One burst's length bounds the other's.
        for (key, value) in offers.remove_entry("MaxBurstLength").into_iter().chain(offers) {
            self.parameters.negotiate(key, value).into_iter().for_each(|answer| reply.add(key, answer));
        }
        if stage == OPERATIONAL && !std::mem::replace(&mut self.has_declared, true) {
            reply.add("MaxRecvDataSegmentLength", MAX_SEGMENT);
        }
        if reply.0.len() > MAX_LOGIN_SEGMENT {
            return Err(malformed("it offers too many keys"));
        }
        let moves_on = request.has(TRANSIT) && is_proven;
        self.stage = Some(if moves_on { next } else { stage });
        Ok((response(request, stage << 2 | if moves_on { TRANSIT | next } else { 0 }), reply))
    }

    fn check(&mut self, request: &Header, stage: u8, next: u8, data: &[u8]) -> Result<(), Refusal> {
        (self.pdus, self.text_so_far) = (self.pdus + 1, self.text_so_far + data.len());
        let goes_forward = next > stage && [OPERATIONAL, FULL_FEATURE].contains(&next) && !request.has(flag::CONTINUE);
        let (status, cause) = match request.lun {
            _ if request.opcode() != opcode::LOGIN => (status::INVALID_DURING_LOGIN, "it has sent another PDU"),
            _ if request.status > 0 => (status::UNSUPPORTED_VERSION, "it wants a later version"),
            [.., high, low] if [high, low] != [0, 0] => {
                (status::NO_SUCH_SESSION, "it wants a second connection in a session")
            }
            _ if self.pdus > MAX_PDUS || self.text_so_far > MAX_TEXT => {
                (status::INITIATOR_ERROR, "its login is too long")
            }
            _ if stage > OPERATIONAL
                || stage != *self.stage.get_or_insert(stage)
                || request.has(TRANSIT) && !goes_forward =>
            {
                (status::INITIATOR_ERROR, "its stages are out of order")
            }
            _ => return Ok(()),
        };
        Err(Refusal::new(status, cause))
    }

    /// Takes the keys that say who wants what. Some initiators repeat them, and the first time counts.
    fn identify(&mut self, offers: &mut BTreeMap<&str, &str>, reply: &mut Reply) -> Result<&'a Account, Refusal> {
        let [initiator, target, kind] = ["InitiatorName", "TargetName", "SessionType"].map(|key| offers.remove(key));
        if let Some(account) = self.account {
            return Ok(account);
        }
        let name = |name: Option<&str>| {
            let name = name.filter(|name| name.len() <= MAX_NAME).map(str::to_lowercase);
            name.ok_or_else(|| Refusal::new(status::MISSING_PARAMETER, "a name is missing or too long"))
        };
        let initiator = name(initiator)?;
        let account = self.settings.accounts.iter().find(|account| account.initiator == initiator);
        let account = account
            .ok_or_else(|| Refusal(status::NOT_AUTHORIZED, format!("no [[host]] has the initiator {initiator:?}")))?;
        self.account = Some(account);
        match kind {
            Some("Discovery") => {}
            Some("Normal") | None => {
                self.target_name = Some(name(target)?);
                reply.add("TargetPortalGroupTag", self.port.0);
            }
            Some(_) => return Err(Refusal::new(status::UNSUPPORTED_SESSION_TYPE, "its session type is unknown")),
        }
        Ok(account)
    }

    fn authenticate(
        &mut self,
        account: &Account,
        offers: &mut BTreeMap<&str, &str>,
        reply: &mut Reply,
    ) -> Result<(), &'static str> {
        let [methods, algorithms, user, response, identifier, challenge] =
            ["AuthMethod", "CHAP_A", "CHAP_N", "CHAP_R", "CHAP_I", "CHAP_C"].map(|key| offers.remove(key));
        if let Some(methods) = methods {
            let (ours, otherwise) = match account.chap {
                Some(_) => ("CHAP", "it does not offer CHAP"),
                None => ("None", "it insists on authentication, and its [[host]] has no `chap_user`"),
            };
            methods.split(',').find(|method| *method == ours).ok_or(otherwise)?;
            reply.add("AuthMethod", ours);
            self.authentication = Authentication::ChapChosen;
        }
        self.authentication = match (&self.authentication, &account.chap, algorithms, response) {
            (_, _, None, None) => return Ok(()),
            (Authentication::ChapChosen, Some(_), Some(algorithms), None) => {
                Authentication::Challenged(Challenge::issue(algorithms, reply)?)
            }
            (Authentication::Challenged(ours), Some(credentials), None, Some(response)) => {
                ours.verify(credentials, user, response)?;
                challenge
                    .map(|theirs| ours.prove(account.target_chap.as_ref(), identifier, theirs, reply))
                    .transpose()?;
                Authentication::Proven
            }
            _ => return Err("its steps of CHAP are out of order"),
        };
        Ok(())
    }
}
