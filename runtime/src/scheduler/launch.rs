//! Giving a pool its kernel threads, and the pool that free functions fall back on.

use std::io;
use std::panic::Location;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use super::context;
use super::inspect::{
    Culprit, echo_panics_of, enable_deadlock_checks, name_panics, read_stall_timeout,
};
use super::pool::{Config, GLOBAL, Pool, WorkerInit};
use super::wake::schedule;
use super::worker::{Worker, report_overflow};
use crate::sys::{
    self, lock::Mutex, overflow::SpareStack, process_fork::PerProcess, thread::KernelThread,
};
use crate::task::Kind;

/// The kernel threads of one pool.
pub(crate) struct PoolThreads {
    pool: Arc<Pool>,
    threads: Vec<KernelThread>,
}

/// When the start of a pool is over.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Until {
    /// Every worker is set up.
    Ready,
    /// Every kernel thread exists. A caller with work to hand over need not wait for the slowest.
    Spawned,
}

impl PoolThreads {
    /// Starts a pool on kernel threads of its own.
    pub(crate) fn launch(config: Config) -> io::Result<Self> {
        let (pool, inits) = Pool::new(config);
        Self::start(pool, inits)
    }

    /// Starts the pool's ticker, and a kernel thread for each of `inits`. The caller sees to the
    /// other workers. On failure, the pool is dismissed and nothing is left running.
    pub(crate) fn start(pool: Arc<Pool>, inits: Vec<WorkerInit>) -> io::Result<Self> {
        Self::start_until(pool, inits, Until::Ready)
    }

    fn start_until(pool: Arc<Pool>, inits: Vec<WorkerInit>, until: Until) -> io::Result<Self> {
        sys::library::keep_loaded();
        // The child of a fork has only the thread that forked.
        sys::process_fork::watch(|| _ = context::uninstall());
        let stall_timeout = (read_stall_timeout()
            .and_then(|stall_timeout| pool.enrol().map(|()| stall_timeout)))
        .inspect_err(|_| schedule(pool.dismiss()))?;
        let mut threads = Self {
            pool,
            threads: Vec::new(),
        };
        match threads.start_threads(inits, until, stall_timeout) {
            Ok(()) => Ok(threads),
            Err(error) => {
                let workers = threads.pool.config.workers;
                schedule(threads.pool.dismiss());
                threads.join();
                let message =
                    format!("could not start the kernel threads for {workers} workers: {error}");
                Err(io::Error::new(error.kind(), message))
            }
        }
    }

    fn start_threads(
        &mut self,
        inits: Vec<WorkerInit>,
        until: Until,
        stall_timeout: Option<Duration>,
    ) -> io::Result<()> {
        let stall_timeout: Option<Duration> = stall_timeout.filter(|_| self.pool.config.is_watched);
        if let Some(stall_timeout) = stall_timeout {
            enable_deadlock_checks(stall_timeout);
        }
        // Not left to the workers, which could race with a handler that the caller installs next.
        sys::overflow::install(report_overflow);
        // It has run by now. This is what links it into every program that can start a pool.
        sys::library::at_load!(name_panics(panicking_thread, get_call_site));
        let cores = if self.pool.config.pin_workers {
            sys::cpu::to_pin()
        } else {
            Vec::new()
        };
        let (report, reports) = mpsc::channel::<io::Error>();
        for init in inits {
            let core = init
                .index
                .checked_rem(cores.len())
                .map(|index| cores[index]);
            let report = report.clone();
            // All that a worker can fail to get, for one whose failure nobody would hear of.
            let spare = (until == Until::Spawned)
                .then(SpareStack::new)
                .transpose()?;
            self.spawn(format!("greenfork-{}", init.index), move || {
                if let Some(core) = core {
                    // Pinning is a preference, which some systems do not offer.
                    sys::cpu::pin(core);
                }
                let _signal_stack = spare.map(SpareStack::install);
                match Worker::new(init) {
                    Ok(worker) => {
                        drop(report);
                        work(&worker);
                    }
                    Err(error) => _ = report.send(error),
                }
            })?;
        }
        let (pool, hook) = (self.pool.clone(), self.pool.config.on_stall.lock().take());
        if pool.config.time_slice.is_some() || stall_timeout.is_some() || pool.config.is_global {
            self.spawn("greenfork-ticker".to_owned(), move || {
                pool.run_ticker(stall_timeout, hook)
            })?;
        }
        drop(report);

        match until {
            Until::Ready => reports.recv().map_or(Ok(()), Err),
            Until::Spawned => Ok(()),
        }
    }

    fn spawn(&mut self, name: String, body: impl FnOnce() + Send + 'static) -> io::Result<()> {
        self.threads.push(KernelThread::spawn(name, body)?);
        Ok(())
    }

    pub(crate) fn pool(&self) -> &Arc<Pool> {
        &self.pool
    }

    /// Whether the caller is one of these kernel threads, and so cannot wait for them.
    pub(crate) fn includes_caller(&self) -> bool {
        self.threads.iter().any(KernelThread::is_caller)
    }

    /// Waits for the kernel threads of a pool that has been dismissed.
    pub(crate) fn join(self) {
        for thread in self.threads {
            thread.join().expect("the scheduler does not panic");
        }
    }
}

/// Runs threads on the calling kernel thread until the pool has shut down.
fn work(worker: &Worker) {
    // SAFETY: the worker is borrowed until it is uninstalled. Nothing in between unwinds.
    unsafe { worker.install() };
    worker.run_until(std::ptr::null());
    context::uninstall();
}

/// The caller, if it is a green thread that the standard library has no name for.
fn panicking_thread() -> Option<Culprit> {
    let worker = Worker::of_caller().filter(|worker| worker.remote().is_running())?;
    let thread = Some(worker.current()).filter(|thread| !thread.status.is(Kind::Adopted))?;
    // SAFETY: the running thread is the caller.
    Some(unsafe { Culprit::new(thread, worker.pool().starter) })
}

/// Where the calling OS thread has entered the `join` or the loop that it is running.
fn get_call_site() -> Option<&'static Location<'static>> {
    let remote = context::fixed().filter(|_| context::is_caller())?;
    // SAFETY: the owner of a caller's forks is the calling thread.
    unsafe { &*remote.get_fork_owner() }.status.site()
}

/// For a caller that is about to resume a panic of green thread `id`, or of a child of it. No hook sees
/// that, so this keeps the message on its way to the test that it fails.
#[cold]
pub(crate) fn pass_on_panics_of(id: u64) {
    match panicking_thread() {
        Some(caller) => caller.inherit_panics_of(id),
        None => echo_panics_of(id),
    }
}

/// Starts the global pool with the settings that `configure` gives, unless it has been started.
/// Returns whether this call started it.
pub(crate) fn install_global(configure: impl FnOnce() -> io::Result<Config>) -> io::Result<bool> {
    start_global(configure, Until::Ready)
}

fn start_global(configure: impl FnOnce() -> io::Result<Config>, until: Until) -> io::Result<bool> {
    static STARTING: PerProcess<Mutex<()>> = PerProcess::new(Mutex::default);
    let _starting = STARTING.lock();
    if GLOBAL.get().is_some() {
        return Ok(false);
    }
    let (pool, inits) = Pool::new(Config {
        is_global: true,
        ..configure()?
    });
    let threads = PoolThreads::start_until(pool, inits, until)?;
    Ok(GLOBAL.set(Box::new(threads.pool)).is_ok())
}

/// The global pool, which starts on first use.
pub(crate) fn global() -> io::Result<&'static Arc<Pool>> {
    loop {
        match GLOBAL.get() {
            Some(pool) => return Ok(pool),
            None => start_global(|| Config::new(None, None), Until::Spawned)?,
        };
    }
}
