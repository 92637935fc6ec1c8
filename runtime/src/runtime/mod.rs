//! Owning a pool of workers.

mod builder;
mod handle;
mod stalled;

use std::{fmt, io};

pub use builder::Builder;
pub use handle::{Handle, Stats, current_worker, worker_count};
pub use stalled::Stalled;

use crate::blocking;
use crate::scheduler::{self, Config, Dump, PoolThreads, context};
use crate::sys;
use crate::task::Reason;
use crate::thread::JoinHandle;
use crate::wait::{Call, Wait};

/// A fixed pool of kernel threads, the *workers*, that runs any number of green threads.
///
/// Free functions such as [`join`](crate::join) use the runtime of the calling green thread, or else
/// a global one that starts on first use. Build a runtime to choose its settings, to keep jobs apart,
/// or to have it end: dropping it does what [`shutdown`](Self::shutdown) does.
///
/// ```
/// let runtime = greenfork::Runtime::builder().workers(2).build()?;
/// let words = ["green", "fork"];
/// let (a, b) = runtime.run(|| greenfork::join(|| words[0].len(), || words[1].len()));
/// assert_eq!(a + b, 9);
/// runtime.shutdown()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Runtime {
    handle: Handle,
    /// Taken by the shutdown.
    threads: Option<PoolThreads>,
}

impl std::panic::UnwindSafe for Runtime {}
impl std::panic::RefUnwindSafe for Runtime {}

impl Runtime {
    /// A runtime with as many workers as `GREENFORK_WORKERS` says, or else one for each CPU that the
    /// process may use, by its affinity mask and its container's quota.
    ///
    /// # Errors
    ///
    /// If the variable is not a number from 1 to 1024, or the kernel threads cannot start.
    pub fn new() -> io::Result<Self> {
        Self::builder().build()
    }

    /// The baseline for speedup: one worker and no time slices. Threads switch only when they wait
    /// or yield, so a program that does not depend on the clock runs in the same order every time.
    ///
    /// # Errors
    ///
    /// If a `GREENFORK_` variable is out of range, or the kernel threads cannot start.
    pub fn sequential() -> io::Result<Self> {
        Self::launch(Config::sequential().watched().with_stack_size(None)?)
    }

    /// Starts to configure a runtime.
    pub fn builder() -> Builder {
        Builder::new()
    }

    pub(crate) fn launch(config: Config) -> io::Result<Self> {
        let _call = Call::enter_no_switch();
        PoolThreads::launch(config).map(Self::from_threads)
    }

    pub(crate) fn from_threads(threads: PoolThreads) -> Self {
        Self {
            handle: Handle::new(threads.pool().clone()),
            threads: Some(threads),
        }
    }

    /// Runs `f` on a green thread of this runtime, waits, and returns its result. `f` may borrow.
    ///
    /// A caller that is already such a thread runs `f` itself.
    ///
    /// # Panics
    ///
    /// If `f` panics, is cancelled, or gets no stack.
    #[track_caller]
    pub fn run<F, T>(&self, f: F) -> T
    where
        F: FnOnce() -> T + Send,
        T: Send,
    {
        self.handle.run(f)
    }

    /// As [`spawn`](crate::spawn), on this runtime.
    #[track_caller]
    pub fn spawn<F, T>(&self, f: F) -> JoinHandle<T>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        self.handle.spawn(f)
    }

    /// A reference to this runtime that can be cloned and sent.
    pub fn handle(&self) -> Handle {
        self.handle.clone()
    }

    /// The number of workers.
    pub fn worker_count(&self) -> usize {
        self.handle.worker_count()
    }

    /// What the runtime has done since it started.
    pub fn stats(&self) -> Stats {
        self.handle.stats()
    }

    /// Describes every live thread. It needs nothing of the workers, so it works when they are stuck.
    ///
    /// With `GREENFORK_DUMP_ON=SIGQUIT` in the environment, that signal prints the same for every runtime.
    pub fn dump(&self) -> Dump {
        self.handle.dump()
    }

    /// Waits for every thread, detached ones too, and then for the workers to exit.
    ///
    /// On one of the runtime's own threads, this only sets the shutdown going, and returns `Ok`.
    ///
    /// # Errors
    ///
    /// If threads are left waiting with nothing in the runtime to wake them. They are cancelled, and
    /// listed in the error. Any that cannot unwind (in a destructor, or under `panic = "abort"`) stay
    /// as they are, and keep their workers, asleep.
    pub fn shutdown(mut self) -> Result<(), Stalled> {
        self.wind_up()
    }

    fn wind_up(&mut self) -> Result<(), Stalled> {
        let Some(threads) = self.threads.take() else {
            return Ok(());
        };
        let call = Call::enter_no_switch();
        let pool = threads.pool().clone();
        if pool.is_orphaned() {
            // Its kernel threads are the parent's, and may have held any of its locks.
            std::mem::forget(threads);
            return Ok(());
        }
        pool.drain();
        if threads.includes_caller() || context::serves(&pool) {
            return Ok(());
        }
        let mut report = pool.shutdown_report();
        while !report.complete {
            call.wait_in(
                report,
                |report| &mut report.waiters,
                (),
                Wait::new(Reason::OtherRuntime).cancellable(false),
            );
            report = pool.shutdown_report();
        }
        let (stalled, abandoned) = (report.stalled.take(), report.abandoned);
        drop(report);
        if !abandoned {
            threads.join();
        }
        blocking::dismiss_idle_threads(&call);
        sys::backtrace::forget_symbols();
        stalled.map_or(Ok(()), |dump| Err(Stalled::new(dump)))
    }
}

impl Builder {
    /// Starts the runtime.
    ///
    /// # Errors
    ///
    /// If a setting or a `GREENFORK_` variable is out of range, or the kernel threads cannot start.
    pub fn build(self) -> io::Result<Runtime> {
        Runtime::launch(self.into_config()?)
    }

    /// Starts the runtime that free functions use on plain OS threads. It runs until the process ends.
    ///
    /// # Errors
    ///
    /// As [`build`](Self::build), and with [`io::ErrorKind::AlreadyExists`] if it has started already.
    pub fn build_global(self) -> io::Result<()> {
        let _call = Call::enter_no_switch();
        let config = self.into_config()?;
        if scheduler::install_global(|| Ok(config))? {
            return Ok(());
        }
        Err(io::Error::new(
            io::ErrorKind::AlreadyExists,
            "the global runtime has already started",
        ))
    }
}

impl Drop for Runtime {
    fn drop(&mut self) {
        // Whoever wants to hear of stalled threads calls `shutdown`.
        let _ = self.wind_up();
    }
}

impl fmt::Debug for Runtime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Runtime")
            .field("workers", &self.worker_count())
            .finish_non_exhaustive()
    }
}
