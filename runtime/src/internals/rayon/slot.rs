//! A pool whose kernel threads the back end provides.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use std::{fmt, io, ptr};

use super::pools;
use super::wait_order::{self, wait_for_work};
use crate::scheduler::{Config, Options, Pool, PoolThreads, Slow, Worker, WorkerInit};
use crate::task::Reason;
use crate::thread::JoinHandle;
use crate::wait::{Call, next_id};

/// The most workers that a pool can have.
pub const MAX_WORKERS: usize = Config::MAX_WORKERS;

/// How often a worker that is leaving by itself looks whether its last threads have ended.
const LINGER: Duration = Duration::from_millis(10);

/// A pool with no time slices.
#[derive(Clone)]
pub struct Workers {
    pool: Arc<Pool>,
    /// Some worker will never fall asleep for good, so the pool cannot shut down as a whole.
    partial: Arc<AtomicBool>,
}

impl Workers {
    /// A pool, and a slot for each worker.
    ///
    /// # Errors
    /// If a setting is out of range.
    pub fn new(count: usize, stack_size: Option<usize>) -> io::Result<(Self, Vec<WorkerSlot>)> {
        let _call = Call::enter_no_switch();
        let (pool, inits) = Pool::new(Config {
            time_slice: None,
            counts_only_suspended: true,
            // A rayon pool has no kernel thread but those that its builder asks for.
            is_watched: false,
            ..Config::new(Some(count), stack_size)?
        });
        pool.expect_workers();
        PoolThreads::start(pool.clone(), Vec::new())?;
        pools::register(&pool);
        let workers = Self {
            pool,
            partial: Arc::default(),
        };
        let slots = inits.into_iter().map(|init| WorkerSlot {
            init: Some(init),
            workers: workers.clone(),
        });
        let slots = slots.collect();
        Ok((workers, slots))
    }

    /// # Panics
    /// In the child of a `fork`, where an inherited pool has no workers.
    #[track_caller]
    pub fn assert_present(&self) {
        self.pool.assert_has_workers();
    }

    /// Spawns a detached thread, on `worker` if one is named. The caller goes on running.
    ///
    /// # Safety
    /// What `job` borrows lives until it has returned or been dropped.
    #[inline]
    #[track_caller]
    pub unsafe fn spawn(&self, worker: Option<usize>, job: impl FnOnce() + Send) {
        assert!(worker.is_none_or(|index| index < self.pool.config.workers));
        let call = Call::enter_no_switch();
        let options = Options {
            worker,
            ..Options::default()
        };
        // SAFETY: the caller's promise, and the thread returns `()`.
        drop(unsafe {
            JoinHandle::<()>::new(match call.worker() {
                Some(own) if worker.is_none() && Arc::ptr_eq(own.pool(), &self.pool) => {
                    own.spawn::<_, (), true>(Slow, options, job)
                }
                _ => (self.pool).spawn::<_, (), true>(next_id(), call.thread().id(), options, job),
            })
        });
    }

    fn give_up_on(&self, worker: usize) {
        let _call = Call::enter_no_switch();
        self.partial.store(true, Ordering::Relaxed);
        if !self.pool.is_orphaned() {
            self.pool.give_up_on(worker);
        }
    }
}

impl fmt::Debug for Workers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Workers")
            .field(&self.pool.config.workers)
            .finish()
    }
}

/// A worker that has no kernel thread yet.
pub struct WorkerSlot {
    init: Option<WorkerInit>,
    workers: Workers,
}

impl WorkerSlot {
    fn bind(&mut self) -> io::Result<Worker> {
        let init = self.init.take().expect("a worker slot is bound once");
        let index = init.index;
        Worker::new(init).inspect_err(|_| self.workers.give_up_on(index))
    }

    /// Makes the calling kernel thread this worker, and calls `occupant` as a green thread. Returns
    /// after it, once the threads that are left have ended. A panic in `occupant` aborts.
    ///
    /// # Errors
    /// If the worker cannot be set up.
    pub fn occupy(mut self, occupant: impl FnOnce()) -> io::Result<()> {
        extern "C" fn without_unwinding<F: FnOnce()>(call: F) {
            call();
        }
        let _call = Call::enter_no_switch();
        let worker = self.bind()?;
        let mut previous = ptr::null();
        let adopted = || {
            previous = wait_order::enter_pool();
            without_unwinding(occupant);
            // SAFETY: the occupant has returned. What the destructors spawn is waited for below.
            unsafe { destroy_locals() };
            let stays = !self.workers.partial.load(Ordering::Relaxed);
            if stays {
                self.workers.pool.drain();
            } else {
                wait_for_other_threads();
            }
            stays
        };
        // SAFETY: nothing unwinds, and a worker that does not stay has waited for its other threads.
        unsafe { worker.adopt_for(adopted) };
        wait_order::leave_pool(previous);
        Ok(())
    }

    /// Makes the caller a green thread, and its kernel thread this worker for good. It may exit
    /// at any time, so its calls outlast the threads that start on it.
    ///
    /// # Errors
    /// If the worker cannot be set up.
    ///
    /// # Panics
    /// If the caller is a green thread already.
    pub fn adopt_caller(mut self) -> io::Result<()> {
        assert!(!super::is_green(), "the caller has a worker already");
        self.workers.partial.store(true, Ordering::Relaxed);
        let worker = self.bind()?.adopt_caller();
        wait_order::enter_pool();
        worker.set_visiting(false);
        // A thread that is adopted from a later thread-local destructor keeps its locals.
        let _ = LENDER_EXIT.try_with(|_| ());
        Ok(())
    }
}

/// Drops the green locals of an adopted thread, as the end of its body does for any other.
///
/// # Safety
/// The caller will not use a borrow of a local again.
unsafe fn destroy_locals() {
    let call = Call::enter_no_switch();

    // SAFETY: this is that thread, and the caller vouches for the rest.
    unsafe { call.thread().destroy_locals() };
}

thread_local!(static LENDER_EXIT: LenderExit = const { LenderExit });

/// Drops the green locals of the thread that [`WorkerSlot::adopt_caller`] lent, when it exits.
struct LenderExit;

impl Drop for LenderExit {
    fn drop(&mut self) {
        // A lent thread exits from its own code, unless a job has called `exit` or this is the child
        // of a `fork`.
        if Worker::of_caller().is_some_and(|worker| worker.lender.in_own_code()) {
            // SAFETY: the kernel thread is exiting, and returns to no frame of the user's.
            unsafe { destroy_locals() };
        }
    }
}

/// Waits until the caller is the only thread that its worker has.
fn wait_for_other_threads() {
    let call = Call::enter_no_switch();
    let Some(worker) = call.worker() else { return };
    let has_others = || {
        let dump = worker.pool().dump();
        let threads = dump.threads().iter();
        let here = threads.filter(|thread| thread.worker() == Some(worker.index()));
        here.count() > 1 || worker.has_unstarted()
    };
    while has_others() {
        call.park(wait_for_work(Reason::Thread).until(call.deadline_after(LINGER)));
    }
}

impl Drop for WorkerSlot {
    fn drop(&mut self) {
        if let Some(init) = &self.init {
            self.workers.give_up_on(init.index);
        }
    }
}

impl fmt::Debug for WorkerSlot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("WorkerSlot")
            .field(&self.init.as_ref().map(|init| init.index))
            .finish()
    }
}
