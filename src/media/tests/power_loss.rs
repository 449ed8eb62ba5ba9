//! Every prefix of the file operations, with what was not synced lost, torn or reordered.

use fastrand::Rng;

use super::{Item, assert_atomic, blank_cartridge, open, read_all};
use crate::media::simulation::{Interruption, Operation, Simulation};
use crate::media::{Attribute, Cartridge, DiskImage, Inventory, Location, Name, Place};

/// What a tape may hold after a crash.
#[derive(Clone)]
struct Promise {
    /// It is a prefix of one of these.
    versions: Vec<Vec<Item>>,
    /// It has at least so many objects.
    durable: usize,
}

impl Promise {
    fn check(&self, found: &[Item]) {
        assert!(self.versions.iter().any(|version| version.starts_with(found)), "not a prefix of what was written");
        assert!(found.len() >= self.durable, "{} of {} synchronized objects are left", found.len(), self.durable);
    }
}

/// A job that writes, overwrites, erases and synchronizes at random.
struct Job {
    disk: Simulation,
    cartridge: Cartridge,
    tape: Vec<Item>,
    promise: Promise,
    rng: Rng,
}

impl Job {
    fn run(seed: u64, interruption: Option<Interruption>) {
        println!("seed {seed}");
        let (disk, mut rng) = (blank_cartridge(), Rng::with_seed(seed));
        let cartridge = open(&disk).unwrap();
        let due = disk.now() + rng.usize(..40);
        disk.0.lock().interruption = interruption.map(|interruption| (due, interruption));
        let promise = Promise { versions: vec![Vec::new()], durable: 0 };
        let mut job = Self { disk, cartridge, tape: Vec::new(), promise, rng };
        for _ in 0..30 {
            let start = job.disk.now();
            let (meanwhile, succeeded) = job.step();
            if !succeeded && interruption == Some(Interruption::Kill) {
                job.restart();
            }
            (start..job.disk.now()).for_each(|moment| job.crash(moment, &meanwhile));
            job.crash(job.disk.now(), &job.promise.clone());
        }
    }

    /// Returns what held during the step, and whether it succeeded.
    fn step(&mut self) -> (Promise, bool) {
        let (partition, rng) = (&mut self.cartridge.partitions[0], &mut self.rng);
        let (before, action) = (self.tape.clone(), rng.u8(..10));
        let keep = if action < 2 { rng.usize(..=self.tape.len()) } else { self.tape.len() };
        let at = partition.locate(keep as u64).unwrap();
        self.tape.truncate(keep);
        let outcome = match action {
            0 => partition.truncate(at),
            2..5 => partition.sync(),
            _ => {
                self.tape.push(Item::random(rng));
                self.tape[keep].write(partition, at)
            }
        };
        self.promise.durable = self.promise.durable.min(keep);
        self.promise.versions.push(self.tape.clone());
        let meanwhile = self.promise.clone();
        let end = partition.end().object as usize;
        match (&outcome, action) {
            (Err(_), _) => self.tape = before[..end.min(before.len())].to_vec(),
            (Ok(()), 2..5) => self.promise.durable = end,
            (Ok(()), _) => self.promise.versions = vec![self.tape.clone()],
        }
        assert!(self.tape.len() == end && end >= self.promise.durable);
        (meanwhile, outcome.is_ok())
    }

    fn restart(&mut self) {
        self.disk.0.lock().interruption = None;
        self.cartridge = open(&self.disk).unwrap();
        self.tape = read_all(&mut self.cartridge.partitions[0]).unwrap();
        self.promise.check(&self.tape);
    }

    fn crash(&mut self, moment: usize, promise: &Promise) {
        for _ in 0..3 {
            let mut cartridge = open(&self.disk.after_power_loss(moment, &mut self.rng)).unwrap();
            promise.check(&read_all(&mut cartridge.partitions[0]).unwrap());
        }
    }
}

#[test]
fn a_tape_is_a_clean_prefix_with_all_that_was_synchronized() {
    (0..100).for_each(|seed| Job::run(seed, None));
}

#[test]
fn that_holds_after_a_failed_write_or_sync() {
    (100..500).for_each(|seed| Job::run(seed, Some(Interruption::Error)));
}

#[test]
fn that_holds_after_a_kill_and_a_restart() {
    (500..700).for_each(|seed| Job::run(seed, Some(Interruption::Kill)));
}

/// Runs `act` once for each of its operations, with that one failing. It gets a fresh disk each time.
fn with_each_operation_failing<T>(prepare: impl Fn() -> (Simulation, T), act: impl Fn(&Simulation, T)) {
    for delay in 0.. {
        let (disk, subject) = prepare();
        let due = disk.now() + delay;
        disk.0.lock().interruption = Some((due, Interruption::Error));
        act(&disk, subject);
        if disk.now() <= due {
            assert_ne!(delay, 0);
            return;
        }
    }
}

fn has_failed_sync(disk: &Simulation) -> bool {
    disk.0.lock().history.iter().any(|operation| matches!(operation, Operation::Sync { succeeds: false, .. }))
}

#[test]
fn a_failed_sync_is_not_retried_into_success() {
    let prepare = || {
        let disk = blank_cartridge();
        let mut cartridge = open(&disk).unwrap();
        Item::Filemark.write(&mut cartridge.partitions[0], Default::default()).unwrap();
        (disk, cartridge)
    };
    with_each_operation_failing(prepare, |disk, mut cartridge| {
        let partition = &mut cartridge.partitions[0];
        let first = partition.sync();
        if has_failed_sync(disk) {
            assert!(first.is_err());
            _ = partition.sync();
            assert_eq!(partition.end().object, 0, "the filemark counts as written");
        }
    });
}

#[test]
fn a_disk_whose_sync_failed_keeps_saying_so() {
    let disk = Simulation::default();
    let mut image = DiskImage::open(&disk, "disk.img", 4096).unwrap();
    image.write(0, &[1; 512]).unwrap();
    let due = disk.now();
    disk.0.lock().interruption = Some((due, Interruption::Error));
    assert!(image.sync().is_err() && image.sync().is_err());
}

fn put(barcode: &str, drive: &str) -> (Name, Location) {
    (barcode.parse().unwrap(), Location::placed(Place::drive(&drive.parse().unwrap())))
}

#[test]
fn a_cartridge_is_never_in_two_places_or_in_none() {
    let disk = Simulation::default();
    let mut inventory = Inventory::load(disk.directory()).unwrap();
    let read = |disk: &Simulation| Inventory::load(disk.directory()).unwrap().cartridges().clone();
    for moves in [[put("A", "x"), put("B", "y")], [put("A", "y"), put("B", "x")], [put("A", "z"), put("B", "y")]] {
        assert_atomic(&disk, read, || inventory.record(moves).unwrap());
    }
}

#[test]
fn a_change_that_cannot_be_saved_leaves_the_old_state_in_memory_and_on_disk() {
    let prepare = || {
        let disk = Simulation::default();
        let mut inventory = Inventory::load(disk.directory()).unwrap();
        inventory.record([put("A", "x")]).unwrap();
        (disk, inventory)
    };
    with_each_operation_failing(prepare, |disk, mut inventory| {
        let expected = [put("A", if inventory.record([put("A", "y")]).is_ok() { "y" } else { "x" })].into();
        assert_eq!(*inventory.cartridges(), expected);
        for seed in 0..20 {
            let restarted = disk.after_power_loss(disk.now(), &mut Rng::with_seed(seed));
            assert_eq!(*Inventory::load(restarted.directory()).unwrap().cartridges(), expected);
        }
    });
}

#[test]
fn attributes_are_the_old_ones_or_the_new_ones() {
    let disk = blank_cartridge();
    let mut cartridge = open(&disk).unwrap();
    let read = |disk: &Simulation| open(disk).unwrap().label.partitions[0].attributes.clone();
    for length in [2000, 10, 700] {
        let attribute = Attribute { format: 0, value: vec![7; length] };
        assert_atomic(&disk, read, || {
            cartridge.label.update(|label| _ = label.partitions[0].attributes.insert(0x1400, attribute)).unwrap();
        });
    }
}

#[test]
fn formatting_leaves_the_old_tape_or_empty_partitions() {
    let disk = blank_cartridge();
    let read = |disk: &Simulation| -> Vec<Vec<Item>> {
        open(disk).unwrap().partitions.iter_mut().map(|partition| read_all(partition).unwrap()).collect()
    };
    for capacities in [&[1 << 20, 1 << 20][..], &[1 << 20]] {
        let mut cartridge = open(&disk).unwrap();
        for partition in &mut cartridge.partitions {
            Item::Block(vec![1; 100]).write(partition, Default::default()).and_then(|()| partition.sync()).unwrap();
        }
        assert_atomic(&disk, read, || drop(cartridge.format(capacities).unwrap()));
    }
}
