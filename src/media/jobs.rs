//! Work on blocks that any core can do: one pool of threads for the whole process.
//!
//! Whoever needs a job's result does the job itself unless a thread of the pool has begun it. So
//! nobody ever waits behind another drive's work, and the pool only adds speed.

use std::collections::VecDeque;
use std::sync::{Arc, LazyLock, Weak};
use std::thread;

use parking_lot::{Condvar, Mutex};

/// A thread is woken only for so many bytes, since a wake-up costs as much as a small block.
const WORTH_WAKING: usize = 128 << 10;
/// Past this many, the work that only one thread can do sets the pace.
const MAX_CORES: usize = 16;

/// How many cores can work on one stream, that of its own thread included.
pub static CORES: LazyLock<usize> =
    LazyLock::new(|| thread::available_parallelism().map_or(1, usize::from).min(MAX_CORES));

pub trait Work: Send + 'static {
    fn run(&mut self);
}

/// Dropping it cancels the work, unless that has begun.
pub struct Job<W>(Arc<Mutex<State<W>>>);

struct State<W> {
    /// `None` once the owner has taken it back.
    work: Option<W>,
    is_done: bool,
}

impl<W: Work> State<W> {
    /// Returns whether it was still to do.
    fn run(&mut self) -> bool {
        !std::mem::replace(&mut self.is_done, true) && self.work.as_mut().map(W::run).is_some()
    }
}

impl<W: Work> Job<W> {
    pub fn new(work: W) -> Self {
        Self(Arc::new(Mutex::new(State { work: Some(work), is_done: false })))
    }

    /// Offers the job to the pool. `bytes` is a measure of the work.
    pub fn share(&self, bytes: usize) {
        POOL.offer(Arc::downgrade(&self.0) as Weak<dyn Runnable>, bytes);
    }

    pub fn is_done(&self) -> bool {
        self.0.try_lock().is_some_and(|state| state.is_done)
    }

    /// Does the job unless someone has begun it, and returns whether it did.
    pub fn try_run(&self) -> bool {
        self.0.try_run()
    }

    /// The work, done.
    pub fn finish(self) -> W {
        let mut state = self.0.lock();
        state.run();
        state.work.take().expect("only this method takes the work, and it consumes the job")
    }
}

trait Runnable: Send + Sync {
    fn try_run(&self) -> bool;
}

impl<W: Work> Runnable for Mutex<State<W>> {
    fn try_run(&self) -> bool {
        self.try_lock().is_some_and(|mut state| state.run())
    }
}

static POOL: Pool =
    Pool { state: Mutex::new(PoolState { jobs: VecDeque::new(), bytes: 0, threads: 0 }), offered: Condvar::new() };

struct Pool {
    state: Mutex<PoolState>,
    offered: Condvar,
}

struct PoolState {
    jobs: VecDeque<(Weak<dyn Runnable>, usize)>,
    bytes: usize,
    threads: usize,
}

impl Pool {
    fn offer(&'static self, job: Weak<dyn Runnable>, bytes: usize) {
        let mut state = self.state.lock();
        // What the owners have done themselves must not pile up while no thread looks.
        while state.jobs.front().is_some_and(|(job, _)| job.strong_count() == 0) {
            state.take();
        }
        state.jobs.push_back((job, bytes));
        state.bytes += bytes;
        if state.bytes >= WORTH_WAKING && !self.offered.notify_one() && state.threads + 1 < *CORES {
            state.threads += 1;
            _ = thread::Builder::new().name("blocks".into()).spawn(|| self.serve());
        }
    }

    fn serve(&self) {
        loop {
            let mut state = self.state.lock();
            self.offered.wait_while(&mut state, |state| state.jobs.is_empty());
            let job = state.take();
            drop(state);
            job.inspect(|job| _ = job.try_run());
        }
    }
}

impl PoolState {
    fn take(&mut self) -> Option<Arc<dyn Runnable>> {
        let (job, bytes) = self.jobs.pop_front()?;
        self.bytes -= bytes;
        job.upgrade()
    }
}
