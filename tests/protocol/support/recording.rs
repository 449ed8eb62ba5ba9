//! A running `record`, and the audit of what it wrote.

use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::process::{Child, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

use super::{Daemon, Outcome};

pub struct Recorder {
    pub process: Child,
    pub file: PathBuf,
}

impl Daemon {
    pub fn record(&self) -> Recorder {
        let file = self.path("run.jsonl");
        let mut process = self.command("record").arg(&file).stderr(Stdio::piped()).spawn().unwrap();
        let mut ready = String::new();
        BufReader::new(process.stderr.as_mut().unwrap()).read_line(&mut ready).unwrap();
        assert!(ready.starts_with("recording"), "{ready}");
        Recorder { process, file }
    }

    pub fn audit(&self, options: &str) -> Outcome {
        Outcome::of(self.command(&format!("audit {options}")).arg(self.path("run.jsonl")))
    }

    /// Ends the recording, and demands findings of exactly these rules.
    #[track_caller]
    pub fn judge(&self, recorder: Recorder, options: &str, rules: &[&str]) -> Value {
        recorder.stop();
        let outcome = self.audit(&format!("--json {options}"));
        let verdict = outcome.json();
        let found: Vec<_> = verdict["findings"].as_array().unwrap().iter().map(|finding| &finding["rule"]).collect();
        assert_eq!(found, rules, "{verdict:#}");
        assert_eq!(outcome.code, Some(i32::from(!rules.is_empty())), "{outcome:#?}");
        verdict
    }
}

impl Recorder {
    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.process), signal).unwrap();
    }

    pub fn stop(mut self) {
        self.signal(Signal::INT);
        assert_eq!(self.process.wait().unwrap().code(), Some(0));
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
