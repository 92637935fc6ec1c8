//! Starting a pool's threads, and the global pool.

use std::cell::Cell;
use std::num::NonZero;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::{env, fmt, io, thread};

use greenfork::internals::rayon::{Deque, Latch, MAX_WORKERS, WorkerSlot, Workers, is_green};

use super::Member;
use super::shared::{Registry, RemoteQueue, ThreadHandler};
use crate::error::{Cause, ThreadPoolBuildError};
use crate::job::{Fifo, Group, PanicHandler};

/// All that a builder says of a pool, apart from how to start its threads.
#[derive(Default)]
pub(crate) struct Settings {
    /// Zero leaves it to the environment.
    pub(crate) num_threads: usize,
    pub(crate) use_current_thread: bool,
    pub(crate) stack_size: Option<usize>,
    pub(crate) breadth_first: bool,
    pub(crate) thread_name: Option<Box<dyn FnMut(usize) -> String>>,
    pub(crate) panic_handler: Option<PanicHandler>,
    pub(crate) start_handler: Option<ThreadHandler>,
    pub(crate) exit_handler: Option<ThreadHandler>,
}

impl Settings {
    fn thread_count(&self) -> usize {
        let chosen = NonZero::new(self.num_threads).or_else(|| {
            NonZero::new(variable("RAYON_NUM_THREADS").or_else(|| variable("RAYON_RS_NUM_CPUS"))?)
        });
        let count = chosen.or_else(|| thread::available_parallelism().ok());
        count.map_or(1, NonZero::get).min(MAX_WORKERS)
    }

    /// The builder's stack size. With none, greenfork reads `GREENFORK_STACK_SIZE` and `RUST_MIN_STACK`.
    fn job_stack_size(&self) -> Option<usize> {
        self.stack_size.map(|size| size.max(1))
    }
}

fn variable(name: &str) -> Option<usize> {
    env::var(name).ok()?.parse().ok()
}

/// The first share of a pool's detached jobs, which keeps its workers from leaving.
pub(crate) struct Owner(Arc<Registry>);

impl std::ops::Deref for Owner {
    type Target = Registry;

    #[inline]
    fn deref(&self) -> &Registry {
        &self.0
    }
}

impl Drop for Owner {
    fn drop(&mut self) {
        // SAFETY: this is the first share, and the `Arc` keeps the latch.
        unsafe { Latch::release(&raw const self.0.detached.latch) }
    }
}

/// Starts a pool. If that fails or panics midway, the threads that have started leave again.
pub(crate) fn launch(
    mut settings: Settings,
    mut spawn: impl FnMut(ThreadBuilder) -> io::Result<()>,
) -> Result<Owner, ThreadPoolBuildError> {
    let failed = |error: io::Error| ThreadPoolBuildError(Cause::Io(error));
    if settings.use_current_thread && is_green() {
        return Err(ThreadPoolBuildError(Cause::CurrentThreadAlreadyInPool));
    }
    let count = settings.thread_count();
    let (workers, slots) = Workers::new(count, settings.job_stack_size()).map_err(failed)?;
    let deques: Vec<_> = (0..count).map(|_| Deque::new()).collect();
    let owner = Owner(Arc::new(Registry {
        workers,
        detached: Group::detached(settings.panic_handler),
        queues: deques
            .iter()
            .map(|jobs| RemoteQueue::new(jobs.stealer()))
            .collect(),
        fifos: Fifo::for_workers(count),
        breadth_first: settings.breadth_first,
        start_handler: settings.start_handler,
        exit_handler: settings.exit_handler,
    }));
    let mut own = None;
    for (index, (slot, jobs)) in slots.into_iter().zip(deques).enumerate() {
        let thread = ThreadBuilder {
            name: settings.thread_name.as_mut().map(|name| name(index)),
            stack_size: settings.stack_size,
            slot,
            member: Member {
                registry: owner.0.clone(),
                index,
                jobs,
                idle_drain_threads: Cell::new(0),
            },
        };
        if index == 0 && settings.use_current_thread {
            own = Some(thread);
        } else {
            spawn(thread).map_err(failed)?;
        }
    }
    if let Some(ThreadBuilder { slot, member, .. }) = own {
        slot.adopt_caller().map_err(failed)?;
        // SAFETY: it is leaked, as the thread is a worker for good.
        unsafe { Member::install(Box::leak(Box::new(member))) };
    }
    Ok(owner)
}

static GLOBAL: OnceLock<Owner> = OnceLock::new();

/// As [`launch`], for the pool that threads outside any other use.
pub(crate) fn launch_global(
    settings: Settings,
    spawn: impl FnMut(ThreadBuilder) -> io::Result<()>,
) -> Result<(), ThreadPoolBuildError> {
    static LAUNCHING: Mutex<()> = Mutex::new(());
    let _launching = LAUNCHING.lock().unwrap_or_else(PoisonError::into_inner);
    if GLOBAL.get().is_some() {
        return Err(ThreadPoolBuildError(Cause::GlobalPoolAlreadyInitialized));
    }
    let owner = launch(settings, spawn)?;
    GLOBAL.get_or_init(|| owner);
    Ok(())
}

/// The global pool, which starts on first use.
pub(crate) fn global() -> &'static Registry {
    if let Some(owner) = GLOBAL.get() {
        return owner;
    }
    let launched = launch_global(Settings::default(), ThreadBuilder::spawn);
    match (GLOBAL.get(), launched) {
        (Some(owner), _) => owner,
        (None, outcome) => panic!("the global thread pool could not start: {outcome:?}"),
    }
}

/// A worker that needs a kernel thread, as given to a
/// [`spawn_handler`](crate::ThreadPoolBuilder::spawn_handler).
pub struct ThreadBuilder {
    name: Option<String>,
    stack_size: Option<usize>,
    slot: WorkerSlot,
    member: Member,
}

impl ThreadBuilder {
    /// The worker's index in its pool.
    pub fn index(&self) -> usize {
        self.member.index
    }

    /// The name that [`thread_name`](crate::ThreadPoolBuilder::thread_name) chose for it.
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    /// What was given to [`stack_size`](crate::ThreadPoolBuilder::stack_size).
    pub fn stack_size(&self) -> Option<usize> {
        self.stack_size
    }

    /// Makes the calling kernel thread this worker, until the pool has been dropped and its jobs
    /// have ended.
    ///
    /// # Panics
    ///
    /// If the system refuses the worker its signal stack.
    pub fn run(self) {
        let Self { slot, member, .. } = self;
        let registry = &member.registry;
        let notify = |handler: &Option<ThreadHandler>| {
            if let Some(handler) = handler {
                registry.detached.guard(|| handler(member.index));
            }
        };
        // SAFETY: `member` does not move until it is replaced below. Nothing in between unwinds.
        let previous = unsafe { Member::install(&raw const member) };
        let occupied = slot.occupy(|| {
            notify(&registry.start_handler);
            registry.detached.latch.wait();
            notify(&registry.exit_handler);
        });
        // SAFETY: whoever installed it is further down this stack, or has leaked it.
        unsafe { Member::install(previous) };
        if let Err(error) = occupied {
            panic!("worker {} could not start: {error}", member.index);
        }
    }

    /// A builder for a kernel thread with this name and stack size.
    pub(crate) fn kernel_thread(&self) -> thread::Builder {
        let mut builder = thread::Builder::new();
        if let Some(name) = &self.name {
            builder = builder.name(name.clone());
        }
        if let Some(size) = self.stack_size {
            builder = builder.stack_size(size);
        }
        builder
    }

    /// Runs the worker on a detached kernel thread.
    pub(crate) fn spawn(self) -> io::Result<()> {
        self.kernel_thread().spawn(|| self.run()).map(drop)
    }
}

impl fmt::Debug for ThreadBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ThreadBuilder")
            .field("index", &self.index())
            .field("name", &self.name)
            .field("stack_size", &self.stack_size)
            .finish_non_exhaustive()
    }
}
