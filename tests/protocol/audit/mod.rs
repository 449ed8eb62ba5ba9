//! `record` and `audit`.

mod fencing;
mod files;
mod tapes;

use serde_json::{Value, json};

use crate::reservations::commands::*;
use crate::rig::*;
use crate::status::has;
use crate::support::*;

pub fn write() -> Request {
    write_disk(0, &[1; 512])
}

/// As `fence_scsi` leaves a disk: both have a key, and `a` holds type 5.
pub fn join(a: &Vm, b: &Vm) {
    a.take(KEY_A, WRITE_EXCLUSIVE_REGISTRANTS);
    b.send(register(0, KEY_B)).good();
}

pub fn fence_a(b: &Vm) {
    b.send(preempt_and_abort(KEY_B, KEY_A, WRITE_EXCLUSIVE_REGISTRANTS)).good();
}

fn recorded(model: Model) -> (Daemon, [Vm; 2], Recorder) {
    let (daemon, vms) = rig(model);
    let recorder = daemon.record();
    (daemon, vms, recorder)
}

/// The texts of the events that prove the first finding.
fn proof(verdict: &Value) -> Vec<&str> {
    verdict["findings"][0]["events"].as_array().unwrap().iter().map(|event| event["text"].as_str().unwrap()).collect()
}

fn advice(verdict: &Value) -> &str {
    verdict["findings"][0]["advice"].as_str().unwrap()
}
