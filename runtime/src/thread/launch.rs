//! Choosing the runtime for a new thread.

use std::io;
use std::panic;
use std::sync::Arc;

use super::{JoinError, JoinHandle};
use crate::scheduler::{self, Options, Pool, Slow, Worker, context};
use crate::task::{Failure, Reason, RegionKind, Task};
use crate::wait::{Call, next_id, run_as_caller};

/// The pool that free functions use on a plain OS thread.
#[track_caller]
pub(crate) fn global_pool() -> &'static Arc<Pool> {
    match scheduler::global() {
        Ok(pool) => pool,
        Err(error) => panic!("the global greenfork runtime could not start: {error}"),
    }
}

/// Runs `job` where its joins can fork, so that a plain OS thread enters the runtime once and not at every
/// join. `size` is that of its input. `job` is told whether its loop should report its progress.
#[inline]
#[track_caller]
pub(crate) fn enter_pool<F: FnOnce(bool) -> T + Send, T: Send>(size: usize, job: F) -> T {
    if context::is_caller() || Worker::of_caller().is_some() {
        return job(false);
    }
    // The address of this instance tells apart the closures that come through one generic wrapper.
    let instance: fn(usize, F) -> T = enter_pool::<F, T>;
    let key: usize =
        (instance as usize).rotate_left(16) ^ ((size | 1).ilog2() as usize).rotate_right(6);
    run_as_caller(global_pool, key, job).unwrap_or_else(|job| run_on(global_pool(), || job(false)))
}

/// Runs `job` on a green thread: the calling one, or else a new one of the global pool.
#[track_caller]
pub(crate) fn run_on_worker<T: Send>(job: impl FnOnce() -> T + Send) -> T {
    match Worker::of_caller() {
        Some(_) => job(),
        None => run_on(global_pool(), job),
    }
}

/// Spawns on the caller's runtime, or else on the global one.
///
/// # Safety
/// What `closure` and `T` borrow outlives the thread. If `STATIC`, then `T: 'static`.
#[inline(always)]
#[track_caller]
pub(super) unsafe fn start<F, T, const STATIC: bool>(
    options: Options,
    closure: F,
) -> io::Result<Task>
where
    F: FnOnce() -> T + Send,
    T: Send,
{
    // SAFETY: the caller's promise.
    unsafe {
        match Worker::of_caller_if_fast() {
            Some((worker, fast)) if options.priority.is_none() && options.worker.is_none() => {
                Ok(worker.spawn::<F, T, STATIC>(fast, options, closure))
            }
            _ => start_slowly::<F, T, STATIC>(options, closure),
        }
    }
}

/// # Safety
/// As [`start`].
#[cold]
#[inline(never)]
#[track_caller]
unsafe fn start_slowly<F, T, const STATIC: bool>(options: Options, closure: F) -> io::Result<Task>
where
    F: FnOnce() -> T + Send,
    T: Send,
{
    let call: Call = match options.keeps_turn {
        true => Call::enter_no_switch(),
        false => Call::enter(),
    };
    let pool = match call.worker() {
        Some(worker) => worker.pool(),
        None => scheduler::global()?,
    };
    options.check(pool)?;
    // SAFETY: the caller's promise.
    Ok(unsafe { start_on::<F, T, STATIC>(&call, pool, options, closure) })
}

/// Spawns on `pool`, with the caller's priority.
///
/// # Safety
/// As [`start`].
#[track_caller]
unsafe fn start_on<F, T, const STATIC: bool>(
    call: &Call,
    pool: &Arc<Pool>,
    mut options: Options,
    closure: F,
) -> Task
where
    F: FnOnce() -> T + Send,
    T: Send,
{
    // SAFETY: the caller's promise.
    unsafe {
        match call.worker() {
            Some(worker) if Arc::ptr_eq(worker.pool(), pool) => {
                worker.spawn::<F, T, STATIC>(Slow, options, closure)
            }
            worker => {
                options.priority = options
                    .priority
                    .or(worker.map(|worker| worker.current().status.priority()));
                options.blocking_depth = call.thread().status.get_blocking_depth();
                let parent: u64 = call.thread().id();
                if worker.is_none() {
                    scheduler::note_spawner(parent);
                }
                pool.spawn::<F, T, STATIC>(next_id(), parent, options, closure)
            }
        }
    }
}

#[track_caller]
pub(crate) fn spawn_on<F, T>(pool: &Arc<Pool>, options: Options, closure: F) -> JoinHandle<T>
where
    F: FnOnce() -> T + Send + 'static,
    T: Send + 'static,
{
    let call = Call::enter();
    // SAFETY: nothing is borrowed, and the thread returns a `T`.
    unsafe { JoinHandle::new(start_on::<F, T, true>(&call, pool, options, closure)) }
}

/// Runs `closure` on a green thread of `pool`, which is the caller if it can be.
#[track_caller]
pub(crate) fn run_on<F, T>(pool: &Arc<Pool>, closure: F) -> T
where
    F: FnOnce() -> T + Send,
    T: Send,
{
    let call = Call::enter_cancellable();
    let reason = match call.worker() {
        Some(worker) if Arc::ptr_eq(worker.pool(), pool) => return closure(),
        Some(_) => Reason::OtherRuntime,
        None => Reason::Thread,
    };
    // SAFETY: `join_to_the_end` does not return or unwind before the thread has ended. This is its handle.
    let (id, outcome) = unsafe {
        let thread = start_on::<F, T, false>(&call, pool, Options::default(), closure);
        let kind: RegionKind = RegionKind::Thread((&*thread).into());
        call.run_in_region(kind, |_| call.join_to_the_end(&thread, reason));
        (thread.id(), thread.take_outcome::<T>())
    };
    match outcome.map_err(|failure| *failure) {
        Ok(value) => value,
        Err(Failure::Panic(payload)) => {
            scheduler::echo_panics_of(id);
            panic::resume_unwind(payload)
        }
        Err(failure) => {
            call.unwind_if_cancelled();
            panic!(
                "the job did not finish: {}",
                JoinError::from_failure(Box::new(failure))
            )
        }
    }
}

#[inline(always)]
#[track_caller]
pub(super) fn expect_started<H>(handle: io::Result<H>) -> H {
    handle.expect("the global greenfork runtime could not start")
}
