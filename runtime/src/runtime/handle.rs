//! Using a runtime without owning it.

use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::{fmt, io};

use crate::scheduler::{Caller, Dump, Options, Pool};
use crate::thread::{self, JoinHandle};
use crate::wait::{Call, get_caller};

/// The index of the worker that runs the calling thread.
///
/// A plain OS thread has one only inside a [`join`](crate::join) or a loop, where it stands in for an idle
/// worker. Two kernel threads may then have the same, so keep per-worker state in a
/// [`Scratch`](crate::sync::Scratch).
#[inline]
pub fn current_worker() -> Option<usize> {
    match Call::enter_no_switch().worker() {
        Some(worker) => Some(worker.index()),
        None => get_caller().map(Caller::get_slot_index),
    }
}

/// The number of workers of the calling green thread's runtime, or else of the global one.
///
/// # Panics
///
/// If the global runtime is needed and cannot start.
#[inline]
pub fn worker_count() -> usize {
    Call::enter_no_switch()
        .worker()
        .map_or_else(|| thread::global_pool(), |worker| worker.pool())
        .config
        .workers
}

/// A reference to a [`Runtime`](crate::Runtime), which does not keep it running.
#[derive(Clone)]
pub struct Handle {
    pool: Arc<Pool>,
}

impl UnwindSafe for Handle {}
impl RefUnwindSafe for Handle {}

impl Handle {
    pub(crate) fn new(pool: Arc<Pool>) -> Self {
        Self { pool }
    }

    /// The runtime of the calling green thread, or else the global one.
    ///
    /// # Panics
    ///
    /// If the global runtime is needed and cannot start.
    pub fn current() -> Self {
        Self::new(
            Call::enter_no_switch()
                .worker()
                .map_or_else(|| thread::global_pool(), |worker| worker.pool())
                .clone(),
        )
    }

    /// As [`Runtime::run`](crate::Runtime::run).
    ///
    /// # Panics
    ///
    /// Also if the runtime has shut down.
    #[track_caller]
    pub fn run<F, T>(&self, f: F) -> T
    where
        F: FnOnce() -> T + Send,
        T: Send,
    {
        thread::run_on(&self.pool, f)
    }

    /// As [`spawn`](crate::spawn), on this runtime. If it has shut down, `f` is dropped, and the
    /// thread counts as cancelled.
    #[track_caller]
    pub fn spawn<F, T>(&self, f: F) -> JoinHandle<T>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        thread::spawn_on(&self.pool, Options::default(), f)
    }

    /// As [`spawn`](Self::spawn), with the name, stack size, priority and worker of `builder`.
    ///
    /// # Errors
    ///
    /// If the stack size is out of range, or there is no such worker.
    #[track_caller]
    pub fn spawn_with<F, T>(&self, builder: thread::Builder, f: F) -> io::Result<JoinHandle<T>>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        let options = builder.into_options()?;
        options.check(&self.pool)?;
        Ok(thread::spawn_on(&self.pool, options, f))
    }

    /// The number of workers.
    pub fn worker_count(&self) -> usize {
        self.pool.config.workers
    }

    /// As [`Runtime::stats`](crate::Runtime::stats).
    pub fn stats(&self) -> Stats {
        let _call = Call::enter_no_switch();
        // In this order, no more have finished than were spawned.
        let finished = self.pool.finished();
        Stats {
            finished,
            spawned: self.pool.spawned(),
            steals: self.pool.total(|counters| &counters.steals),
            switches: self.pool.total(|counters| &counters.switches),
        }
    }

    /// As [`Runtime::dump`](crate::Runtime::dump).
    pub fn dump(&self) -> Dump {
        let _call = Call::enter_no_switch();
        self.pool.dump().with_backtraces()
    }
}

impl fmt::Debug for Handle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Handle")
            .field("workers", &self.worker_count())
            .finish_non_exhaustive()
    }
}

/// What a runtime has done since it started.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Green threads made. That includes jobs given to `run`, and `join` branches that ran as threads.
    pub spawned: u64,
    /// Those of them that have ended.
    pub finished: u64,
    /// Threads that one worker took from another.
    pub steals: u64,
    /// Times that a thread was started or resumed.
    pub switches: u64,
}
