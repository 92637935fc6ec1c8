//! One run, from its seed to its verdict.
//!
//! The program is queued, and the pool told to drain, before the worker has a kernel thread. So no
//! step of the run depends on when the caller does anything, and a stall is noticed at once.

use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use parking_lot::Mutex;

use super::failure::{Failure, Fault};
use crate::scheduler::{
    Config, Event, Observer, Options, PolicyKind, Pool, PoolThreads, Worker, cancel,
};
use crate::task::{Record, Task};
use crate::wait::{Call, next_id};
use crate::{JoinError, Runtime};

type Payload = Box<dyn Any + Send>;

/// Runs `program`. A failure comes with the program's own panic, if that was the cause.
#[track_caller]
pub(super) fn simulate<F, T>(seed: u64, program: F) -> Result<T, (Failure, Option<Payload>)>
where
    F: FnOnce() -> T + Send,
    T: Send,
{
    let _call = Call::enter_no_switch();
    let witness = Arc::new(Witness {
        root: next_id(),
        failed: Mutex::default(),
        root_failed: AtomicBool::new(false),
    });
    let defaults: Config = (Config::sequential().watched().with_stack_size(None))
        .unwrap_or_else(|error: std::io::Error| panic!("the simulation could not start: {error}"));
    let (pool, inits) = Pool::new(Config {
        policy: PolicyKind::Seeded(seed),
        observer: Some(witness.clone()),
        ..defaults
    });
    // SAFETY: either no worker starts, and the thread never runs, or this function does not return
    // or unwind before the thread has ended.
    let root = unsafe { pool.spawn::<F, T, false>(witness.root, 0, Options::default(), program) };
    pool.drain();
    let stalled = match PoolThreads::start(pool, inits) {
        Ok(threads) => Runtime::from_threads(threads).shutdown().err(),
        Err(error) => panic!("the simulation could not start: {error}"),
    };
    let deadlock = stalled.map(|stalled| Fault::Deadlock(stalled.dump().clone()));
    if !root.life.is_done() {
        let failure = Failure::new(seed, deadlock.expect("only a stall leaves threads"));
        eprintln!("greenfork: {failure}\nthe program cannot be unwound, so the process aborts");
        std::process::abort();
    }

    // SAFETY: this is the handle of a thread that returns a `T`, and has ended.
    let outcome = unsafe { root.take_outcome::<T>() }.map_err(JoinError::from_failure);
    // A panic goes before a deadlock, as it often leaves other threads waiting.
    let blame_root = |error: JoinError| {
        let fault = Fault::Panic(format!("the program failed: {error}"));
        let payload = error.is_panic().then(|| error.into_panic());
        (Failure::new(seed, fault), payload)
    };
    match witness.unjoined_panic().or(deadlock) {
        Some(fault) if !witness.root_failed.load(Relaxed) => Err((Failure::new(seed, fault), None)),
        _ => outcome.map_err(blame_root),
    }
}

/// Notes the threads that fail before any stall. What fails after one is only being unwound.
struct Witness {
    root: u64,
    /// Never contended, so it stays out of parking_lot's table, which a `fork` can leave locked.
    failed: Mutex<Vec<Task>>,
    root_failed: AtomicBool,
}

impl Witness {
    fn unjoined_panic(&self) -> Option<Fault> {
        let failed = std::mem::take(&mut *self.failed.lock());
        let thread = failed.iter().find(|thread| thread.life.is_unhandled())?;
        let name = thread.name().map(|name| format!(" {name:?}"));
        let site = thread.status.site();
        Some(Fault::Panic(format!(
            "thread {}{}{} panicked or could not start, and nobody joined it",
            thread.id(),
            name.unwrap_or_default(),
            site.map_or(String::new(), |site| format!(", spawned at {site},")),
        )))
    }
}

impl Observer for Witness {
    fn observe(&self, _worker: usize, thread: &Record, event: Event) {
        match event {
            Event::Ended if thread.life.is_unhandled() && !has_stalled() => {
                if thread.id() == self.root {
                    self.root_failed.store(true, Relaxed);
                } else {
                    // SAFETY: the worker holds a reference while it reports on a thread.
                    self.failed.lock().push(unsafe { Task::retain(thread) });
                }
            }
            // Threads that a failed program meant to stop would hide the failure by running for ever.
            Event::Resumed if self.root_failed.load(Relaxed) => {
                // SAFETY: the worker holds a reference while it reports on a thread.
                cancel(&unsafe { Task::retain(thread) });
            }
            _ => {}
        }
    }
}

fn has_stalled() -> bool {
    Worker::of_caller().is_some_and(|worker| worker.pool().shutdown_report().stalled.is_some())
}
