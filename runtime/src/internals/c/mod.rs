//! What the C library builds on: a pool whose workers it carries, threads that end without unwinding,
//! and locks that live in the caller's memory.
//!
//! The library decides for itself when a signal may switch a thread out, so it opens no preemptible
//! region. Its threads cannot be cancelled.

mod sync;
mod worker;

use std::io;
use std::sync::Arc;
use std::time::Duration;

pub use sync::{Access, Barrier, Condvar, Failure, Mutex, RwLock, Semaphore, Spin, Spun};
pub use worker::{LeftBehind, SignalStack, Worker};

use crate::fiber::{StackSize, guards};
pub use crate::primitive::lease::Lease;
pub use crate::scheduler::config::Embedder;
use crate::scheduler::{self, Config, Options, PolicyKind, PoolThreads, Slow};
pub use crate::sys::preempt::Interruption;
use crate::sys::{self, preempt};
use crate::wait::{Call, Moment, next_id};
use crate::{Builder, Deadlock, Dump, Thread};

/// A checked stack size.
#[derive(Clone, Copy, Debug)]
pub struct Stack(StackSize);

impl Stack {
    /// Rounds `bytes` up, or says what the limits are.
    pub fn new(bytes: usize) -> io::Result<Self> {
        StackSize::new(bytes).map(Self)
    }

    /// Parses a size such as `256K`. Returns `None` if `text` is malformed or out of range.
    pub fn parse(text: &str) -> Option<Self> {
        StackSize::parse(text).map(Self)
    }

    /// The size after rounding.
    pub fn bytes(self) -> usize {
        self.0.bytes()
    }

    /// Whether each stack counts against `vm.max_map_count`.
    pub fn costs_mappings() -> bool {
        !sys::memory::has_markers()
    }
}

/// Returns `slice`, or the default for none, or says what the limits are.
pub fn check_time_slice(slice: Option<Duration>) -> io::Result<Duration> {
    Config::check_time_slice(slice.unwrap_or(Config::DEFAULT_SLICE))
}

/// A runtime that lasts as long as the process, and whose threads migrate.
pub struct Pool {
    pool: Arc<scheduler::Pool>,
}

impl std::fmt::Debug for Pool {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Pool").finish_non_exhaustive()
    }
}

impl Pool {
    /// Starts the ticker, and returns the workers, which have no carriers yet. If `newcomers_first`, there
    /// is one worker and no time slice, new and woken threads run next, and the rest take turns.
    ///
    /// # Safety
    /// As [`Builder::migrate_threads`].
    pub unsafe fn start(
        settings: Builder,
        newcomers_first: bool,
        embedder: Embedder,
    ) -> io::Result<(Self, Vec<&'static Worker>)> {
        let mut config = settings.into_config()?;
        if newcomers_first {
            (config.workers, config.time_slice) = (1, None);
            config.policy = PolicyKind::NewcomersFirst;
        }
        // A lone worker has nowhere to send a thread, and is faster for not trying.
        config.migrate = config.workers > 1;
        config.embedder = Some(embedder);
        guards::lengthen();
        let (pool, inits) = scheduler::Pool::new(config);
        let leak = |init| Ok(&*Box::leak(Box::new(Worker(scheduler::Worker::new(init)?))));
        let workers = inits.into_iter().map(leak).collect::<io::Result<_>>()?;
        PoolThreads::start(pool.clone(), Vec::new())?;
        Ok((Self { pool }, workers))
    }

    /// Spawns a thread, and never switches. `worker` is the caller's. If the thread gets no stack,
    /// `body` is dropped without being called.
    #[inline(always)]
    pub fn spawn(
        &self,
        worker: Option<&Worker>,
        stack: Option<Stack>,
        body: impl FnOnce() + Send + 'static,
    ) -> Thread {
        let options = Options {
            stack_size: stack.map(|stack| stack.0),
            ..Options::default()
        };
        // SAFETY: nothing is borrowed, and a result of `()` need never be taken.
        Thread::new(unsafe {
            match worker {
                Some(Worker(worker)) => {
                    let thread = worker.spawn::<_, (), true>(Slow, options, body);
                    worker.admit_newcomers();
                    thread
                }
                None => {
                    let parent = Call::enter_no_switch().thread().id();
                    (self.pool).spawn::<_, (), true>(next_id(), parent, options, body)
                }
            }
        })
    }

    /// Describes every live thread.
    pub fn dump(&self) -> Dump {
        if let Some(worker) = scheduler::Worker::of_caller() {
            worker.admit_newcomers();
        }
        self.pool.dump()
    }
}

/// Waits for `thread` to end, which runs it at once if it has not started.
#[inline(always)]
pub fn join(thread: &Thread) -> Result<(), Deadlock> {
    // SAFETY: no handle is claimed.
    unsafe { Call::enter_no_switch().join(thread.task(), false) }.map_err(Deadlock::new)
}

/// The same, but `thread` never runs on the caller's kernel thread. Only a wait with no timeout can be
/// a deadlock.
pub fn await_end(thread: &Thread, timeout: Option<Duration>) -> Result<(), Failure> {
    let call = Call::enter_no_switch();
    let deadline: Option<Moment> = timeout.map(|timeout| call.deadline_after(timeout));
    match deadline {
        None => (call.join_started(thread.task()))
            .map_err(|cycle| Failure::Deadlock(Deadlock::new(cycle))),
        Some(deadline) if call.join_until(thread.task(), deadline) => Ok(()),
        Some(_) => Err(Failure::TimedOut),
    }
}

/// Changes the calling kernel thread's signal mask as `how` says, and returns the old one.
pub fn change_signal_mask(how: i32, signals: u64) -> u64 {
    sys::mask::change(how, signals)
}

/// The CPU clock of the kernel thread with that id.
pub fn cpu_clock_of(thread: i32) -> i32 {
    sys::cpu_time::clock_of(thread)
}

/// Has a signal that is otherwise unused call `handler`, and returns it.
pub fn claim_signal(handler: fn(&mut Interruption)) -> Option<i32> {
    preempt::claim_signal(handler)
}

/// The signal that `GREENFORK_DUMP_ON` names, if it is set.
pub fn dump_signal() -> io::Result<Option<i32>> {
    scheduler::dump_signal()
}
