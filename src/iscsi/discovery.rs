//! Text requests, and so SendTargets (RFC 7143, appendix C).

use std::collections::BTreeSet;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use super::connection::Connection;
use super::pdu::{Header, NO_TAG, ReplyFields, flag, opcode};
use super::settings::Settings;
use super::text::{self, MAX_TEXT, Reply};
use super::violation::{Result, Violation};

/// What a reply that is not the last carries, for the next request to repeat.
const GOES_ON: u32 = 1;

pub struct Texts {
    pub settings: Arc<Settings>,
    /// Our address, as this initiator has reached it.
    local: IpAddr,
    request: Vec<u8>,
    unsent: Vec<u8>,
}

impl Texts {
    pub fn new(settings: Arc<Settings>, local: IpAddr) -> Self {
        Self { settings, local, request: Vec::new(), unsent: Vec::new() }
    }

    /// Either text may take several PDUs.
    pub fn answer(&mut self, header: &Header, data: &[u8], connection: &Connection) -> Result {
        if header.request().tag == NO_TAG {
            (self.request, self.unsent) = Default::default();
        }
        self.request.extend(data);
        if self.request.len() > MAX_TEXT {
            return Err(Violation::Protocol("a text is too long"));
        }
        if !header.has(flag::CONTINUE) && !self.request.is_empty() {
            let request = std::mem::take(&mut self.request);
            self.unsent = self.reply(&request, connection).ok_or(Violation::Protocol("a text is malformed"))?.0;
        }
        let part: Vec<u8> = self.unsent.drain(..self.unsent.len().min(connection.parameters.segment)).collect();
        let (flags, transfer_tag) = match self.unsent.is_empty() {
            true if header.has(flag::FINAL) => (flag::FINAL, NO_TAG),
            true => (0, GOES_ON),
            false => (flag::CONTINUE, GOES_ON),
        };
        let fields = ReplyFields { transfer_tag: transfer_tag.into(), ..Default::default() };
        connection.outbox.send(Header::reply(opcode::TEXT_RESPONSE, flags, header.task_tag.get(), fields), &part);
        Ok(())
    }

    fn reply(&self, request: &[u8], connection: &Connection) -> Option<Reply> {
        let (mut reply, mut has_listed) = (Reply::default(), false);
        for (key, value) in text::parse(request)? {
            match (key, value) {
                ("SendTargets", "All") if connection.target.is_some() => reply.add(key, "Reject"),
                ("SendTargets", _) if !std::mem::replace(&mut has_listed, true) => {
                    self.list(value, connection, &mut reply)
                }
                ("SendTargets" | "MaxRecvDataSegmentLength", _) => reply.add(key, "Reject"),
                ("InitiatorAlias", _) => {}
                _ => reply.add(key, "NotUnderstood"),
            }
        }
        Some(reply)
    }

    fn list(&self, wanted: &str, connection: &Connection, reply: &mut Reply) {
        for target in connection.session.units().keys().map(|address| address.target).collect::<BTreeSet<u8>>() {
            let name = format!("{}:{target}", self.settings.name);
            if wanted == "All"
                || wanted.eq_ignore_ascii_case(&name)
                || wanted.is_empty() && connection.target == Some(target)
            {
                reply.add("TargetName", name);
                for (tag, address) in (1..).zip(&self.settings.listen) {
                    let ip = if address.ip().is_unspecified() { self.local } else { address.ip() };
                    // Another machine would take a loopback address for its own.
                    if !ip.is_loopback() || self.local.is_loopback() {
                        reply.add("TargetAddress", format_args!("{},{tag}", SocketAddr::new(ip, address.port())));
                    }
                }
            }
        }
    }
}
