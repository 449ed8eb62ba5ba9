//! A tape drive behind libiscsi, whoever serves it.

use std::ops::Range;

use crate::iscsi::{Data, Session};
use crate::recorder::{MAX_BLOCK, Recorder};
use crate::support::*;

pub struct IscsiDrive<'a> {
    session: Session,
    pool: &'a [u8],
    buffer: Vec<u8>,
}

impl<'a> IscsiDrive<'a> {
    pub fn new(session: Session, pool: &'a [u8]) -> Self {
        Self { session, pool, buffer: vec![0; MAX_BLOCK] }
    }

    pub fn send(&self, request: Request) {
        self.session.send(&request.cdb[..6], Data::None);
    }
}

impl Recorder for IscsiDrive<'_> {
    fn write(&mut self, block: Range<usize>) {
        self.session.send(&tape_command(0x0A, 0, block.len()).cdb[..6], Data::Out(&self.pool[block]));
    }

    fn flush(&mut self) {
        self.send(write_filemarks(1));
    }

    fn rewind(&mut self) {
        self.send(rewind());
    }

    fn read(&mut self, size: usize) {
        self.session.send(&tape_command(0x08, 0, size).cdb[..6], Data::In(&mut self.buffer[..size]));
    }

    fn last_read(&self, size: usize) -> Vec<u8> {
        self.buffer[..size].to_vec()
    }
}
