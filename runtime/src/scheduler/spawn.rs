//! Making a thread, choosing the worker on which it starts, and failing one that cannot.

use std::panic::Location;
use std::{io, ptr};

use super::context;
use super::inspect::Event;
use super::pool::Pool;
use super::queue::Cause;
use super::requests::{Path, Slow};
use super::run::Suspension;
use super::time::Moment;
use super::worker::Worker;
use crate::fiber::{Fiber, Stack, StackSize};
use crate::task::{Failure, Kind, Marks, Priority, Record, Runnable, Spare, Task, ThreadInit};

/// What a spawner may say of a new thread. The rest it inherits.
#[derive(Clone, Debug, Default)]
pub(crate) struct Options {
    pub(crate) name: Option<Box<str>>,
    pub(crate) stack_size: Option<StackSize>,
    pub(crate) priority: Option<Priority>,
    /// The worker on which it starts and stays.
    pub(crate) worker: Option<usize>,
    /// The parent and the site to record, if it is spawned on behalf of another thread.
    pub(crate) origin: Option<(u64, &'static Location<'static>)>,
    /// The spawner does not give way, even if its slice is over.
    pub(crate) keeps_turn: bool,
    /// The spawner's. [`Worker::spawn`] sets it itself.
    pub(crate) blocking_depth: u8,
}

impl Options {
    pub(crate) fn check(&self, pool: &Pool) -> io::Result<()> {
        let workers = pool.config.workers;
        match self.worker {
            Some(index) if index >= workers => Err(io::Error::new(
                io::ErrorKind::InvalidInput,
                format!("there is no worker {index}: the runtime has {workers}, numbered from 0"),
            )),
            _ => Ok(()),
        }
    }
}

impl Pool {
    /// # Safety
    /// As [`Spare::fill`].
    #[inline(always)]
    #[track_caller]
    unsafe fn create<F, T, const STATIC: bool>(
        &self,
        spare: Spare,
        id: u64,
        parent: u64,
        options: Options,
        inherited: Priority,
        closure: F,
    ) -> [Task; 2]
    where
        F: FnOnce() -> T + Send,
        T: Send,
    {
        if options.name.is_some() {
            spare.set_name(options.name);
        }
        if let Some(priority) = options.priority {
            self.enable_priority(priority);
        }
        let (parent, site) = options.origin.unwrap_or((parent, Location::caller()));
        let init = ThreadInit {
            kind: Kind::Spawned,
            parent,
            priority: options.priority.unwrap_or(inherited),
            blocking_depth: options.blocking_depth,
            stack_size: options.stack_size.unwrap_or(self.config.stack_size),
            site: Some(site),
        };
        // SAFETY: the caller's promise.
        unsafe { spare.fill::<F, T, STATIC>(id, init, closure) }
    }

    /// Spawns a thread from outside the pool. If the pool has shut down, the thread fails at once.
    ///
    /// # Safety
    /// As [`Spare::fill`].
    #[track_caller]
    pub(crate) unsafe fn spawn<F, T, const STATIC: bool>(
        &self,
        id: u64,
        parent: u64,
        options: Options,
        closure: F,
    ) -> Task
    where
        F: FnOnce() -> T + Send,
        T: Send,
    {
        self.assert_has_workers();
        let (spare, worker) = (self.injected_records.allocate(), options.worker);
        // SAFETY: the caller's promise.
        let [handle, queued] = unsafe {
            self.create::<F, T, STATIC>(spare, id, parent, options, Priority::Normal, closure)
        };
        if let Err(thread) = self.inject(queued, worker) {
            refuse_on_caller(&thread, Failure::ShutDown);
            let joiners = thread.into_task().life.end();
            debug_assert!(joiners.is_empty());
        }
        handle
    }
}

impl Worker {
    /// Spawns a child of the running thread. Only the slow path can give it a priority or a worker.
    ///
    /// # Safety
    /// As [`Spare::fill`].
    #[inline(always)]
    #[track_caller]
    pub(crate) unsafe fn spawn<F, T, const STATIC: bool>(
        &self,
        path: impl Path,
        mut options: Options,
        closure: F,
    ) -> Task
    where
        F: FnOnce() -> T + Send,
        T: Send,
    {
        debug_assert!(path.is_slow() || options.priority.is_none() && options.worker.is_none());
        let (current, worker) = (self.current(), options.worker);
        let (parent, inherited) = (current.id(), path.priority_of(current));
        options.blocking_depth = current.status.get_blocking_depth();
        let (spare, id) = (self.records.take(), self.ids.next());
        // SAFETY: the caller's promise.
        let [handle, queued] = unsafe {
            self.pool()
                .create::<F, T, STATIC>(spare, id, parent, options, inherited, closure)
        };
        match worker.filter(|_| path.is_slow()) {
            None => self.queue_thread(path, queued),
            Some(worker) => {
                self.note_spawn(path, &queued);
                self.pool().pin(queued, worker);
            }
        }
        handle
    }

    #[inline(always)]
    fn note_spawn(&self, path: impl Path, thread: &Task) {
        self.remote().counters.spawned.increment();
        if path.is_slow() {
            self.observe(self.current(), Event::Spawned { child: thread.id() });
        }
    }

    /// Never inlined, so that each call of `spawn` stays small.
    #[inline(never)]
    fn queue_thread(&self, path: impl Path, thread: Task) {
        let priority = path.priority_of(&thread);
        self.note_spawn(path, &thread);
        self.queues(priority).unstarted.push_thread(thread);
        self.slice_timer.start();
        if path.is_slow() {
            self.announce(priority);
        } else {
            self.pool().notify_idle(self.index);
        }
    }

    /// Lets the other workers know that there is something to steal here.
    #[inline]
    pub(super) fn announce(&self, priority: Priority) {
        self.pool().notify_idle(self.index);
        self.pool().request_preemption(priority);
    }

    /// A thread that the runtime itself needs, which is claimed and counted, and has no handle.
    pub(super) fn new_thread(&self, kind: Kind, body: impl FnOnce() + Send + 'static) -> Runnable {
        let init = ThreadInit {
            kind,
            parent: 0,
            priority: Priority::Normal,
            blocking_depth: 0,
            stack_size: self.pool().config.stack_size,
            site: None,
        };
        self.remote().counters.spawned.increment();
        // SAFETY: nothing is borrowed. The thread returns `()`, and its handle is given up.
        unsafe {
            let [handle, own] =
                self.records
                    .take()
                    .fill::<_, (), true>(self.ids.next(), init, body);
            handle.detach::<()>();
            own.claim().ok().expect("nobody else knows of the thread")
        }
    }

    /// Passes `thread` to a less crowded worker, or returns it to be started here.
    #[inline]
    pub(super) fn place(&self, thread: Task) -> Option<Task> {
        let (pool, residents) = (self.pool(), self.remote().residents());
        if residents > 0
            && !thread.life.is_started()
            && let Some(worker) =
                self.placement
                    .roomier(residents, |worker| pool.remotes[worker].load(), Moment::now)
        {
            pool.remotes[worker]
                .queues(thread.status.priority())
                .placed
                .push(thread);
            pool.notify(worker);
            // Unless that woke the worker, someone has to watch that it comes for the thread.
            pool.notify_idle(worker);
            return None;
        }
        self.placement.note_start(residents);
        Some(thread)
    }

    /// As [`run`](Self::run), for a thread that was refused its stack with `error`.
    #[cold]
    #[inline(never)]
    pub(super) fn run_refused(
        &self,
        thread: Runnable,
        joiner: *const Record,
        error: io::Error,
    ) -> Option<Runnable> {
        thread.marks.clear(Marks::AWAITED);
        // A branch runs no destructor, as its parent keeps the closure. And a worker that has no
        // emergency stack has never had a stack, so the closure has to be dropped here.
        if thread.status.is(Kind::Branch) || !self.emergency.exists() {
            context::as_external(|| refuse_on_caller(&thread, Failure::NoStack(error)));
            self.retire(Slow, &thread, joiner);
            return Some(thread);
        }
        thread.marks.set(Marks::REFUSED | Marks::PINNED);
        let Some(stack) = self.emergency.take(&self.stacks) else {
            thread.status.set_runs_under(ptr::null());
            self.emergency.wait((thread, error));
            return None;
        };
        load_refusal(&thread, stack, error);
        self.run(Slow, thread, joiner)
    }

    /// Gives `stack`, which is free, to a thread that waits for the emergency stack, or keeps it.
    #[cold]
    pub(super) fn pass_on_emergency_stack(&self, stack: Stack) {
        if let Some(((thread, error), stack)) = self.emergency.pass_on(stack, &self.stacks) {
            load_refusal(&thread, stack, error);
            self.make_ready(thread, Cause::Woken);
        }
    }

    /// Readies a thread that waits for the emergency stack if there are stacks to be had again, and tells whether it did.
    pub(super) fn retry_refused(&self) -> bool {
        let stack = self
            .emergency
            .is_wanted()
            .then(|| self.emergency.take(&self.stacks));
        stack
            .flatten()
            .map(|stack| self.pass_on_emergency_stack(stack))
            .is_some()
    }
}

/// Has the caller drop the closure of a thread that will never start, and stores the reason.
#[cold]
pub(super) fn refuse_on_caller(thread: &Runnable, failure: Failure) {
    // The destructors are not the caller's, so its cancellation must not cut them short.
    // SAFETY: the runnable is unused.
    let refuse = || unsafe { thread.run(Some(Box::new(failure))) };
    match Worker::of_caller() {
        // SAFETY: the caller is the running thread, whose forks are in that list.
        Some(worker) => unsafe {
            worker
                .current()
                .run_shielded(worker.remote().forks.get_newest(), refuse)
        },
        None => refuse(),
    }
}

/// Gives `thread` a body that drops its closure and fails with `error`.
fn load_refusal(thread: &Runnable, stack: Stack, error: io::Error) {
    let failure = Box::new(Failure::NoStack(error));
    // SAFETY: this is the thread, from its start to its end, and it leaves nothing on its stack.
    let body = |record: &Record| unsafe {
        record.run(Some(failure));
        record.destroy_locals();
        Suspension::Abandon.apply(record);
    };
    // SAFETY: the runnable gives sole use of the fiber, which is empty. The thread's own reference
    // keeps its record in place until it has finished.
    unsafe { Fiber::load(thread.as_ptr().as_ref(), stack, body) };
}
