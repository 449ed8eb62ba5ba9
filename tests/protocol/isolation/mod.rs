//! No guest can harm the others: at worst its own connection ends.

mod descriptors;
mod floods;
mod front_end;
mod limits;
mod privacy;
mod random;

use crate::rig::*;
use crate::support::*;

/// A bus on which VM `a` is going to misbehave, while `b` has a job on the drive at LUN 1.
struct Bystander {
    daemon: Daemon,
    b: Vm,
}

impl Bystander {
    fn new(model: Model) -> Self {
        let (daemon, []) = rig_with(model, &[ON_A_SAN]);
        let b = daemon.boot("b");
        b.send(reserve6().lun(1)).good();
        Self { daemon, b }
    }

    #[track_caller]
    fn is_unharmed(&self) {
        self.b.send(write_block(&[1; 512]).lun(1)).good();
        self.b.attentions(0);
        self.b.is_admitted();
    }

    /// Whatever `misdeed` does, it is at most one complaint in the log, and `a` can come back.
    #[track_caller]
    fn survives(&self, name: &str, misdeed: impl FnOnce(&Vm)) {
        println!("{name}");
        let before = self.daemon.log().len();
        let a = self.daemon.boot("a");
        misdeed(&a);
        self.is_unharmed();
        a.kill();
        self.daemon.wait_until_absent("a");
        let logged = &self.daemon.log()[before..];
        let complaints = logged.lines().filter(|line| !is_routine(line));
        assert!(complaints.count() <= 1, "{logged}");
        self.daemon.boot("a").is_admitted();
    }
}

fn is_routine(line: &str) -> bool {
    ["connected", "nexus loss", "unit reset", "fault added"].iter().any(|words| line.contains(words))
}
