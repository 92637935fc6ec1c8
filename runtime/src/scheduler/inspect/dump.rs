//! A description of every live thread, taken without stopping any.

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::num::NonZeroU64;
use std::panic::Location;
use std::time::Duration;

use super::capture::{Backtrace, Tracer, Whereabouts};
use super::frames::is_runtime_source;
use crate::sys;
use crate::task::{Kind, Priority, Reason, Record, Registry, Task, WAITS};

/// Identifies a thread, green or not. No two threads of a process ever have the same id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ThreadId(NonZeroU64);

impl ThreadId {
    pub(crate) fn new(id: u64) -> Self {
        Self(NonZeroU64::new(id).expect("ids are never zero"))
    }

    /// The number that dumps and error messages show.
    pub fn as_u64(self) -> u64 {
        self.0.get()
    }
}

impl fmt::Display for ThreadId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// What a thread was doing when a [`Dump`] was taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ThreadState {
    /// Queued, and not started.
    New,
    /// Started, and waiting only for its worker.
    Ready,
    /// On a worker, or on its own OS thread.
    Running,
    /// Waiting for something other than time. It may have a timeout.
    Waiting,
    /// In [`sleep`](crate::sleep).
    Sleeping,
}

/// One thread in a [`Dump`].
#[derive(Clone)]
pub struct ThreadInfo {
    id: ThreadId,
    parent: Option<ThreadId>,
    name: Option<Box<str>>,
    site: Option<&'static Location<'static>>,
    is_branch: bool,
    priority: Priority,
    state: ThreadState,
    worker: Option<usize>,
    /// Whether it is its worker's running thread, which it stays while it waits inside `exclusive`.
    has_worker_now: bool,
    reason: Option<Reason>,
    holder: Option<ThreadId>,
    wakes_in: Option<Duration>,
    /// Its place among the ready threads of its worker and priority.
    ticket: u64,
    whereabouts: Whereabouts,
    backtrace: Option<Backtrace>,
}

impl ThreadInfo {
    fn new(thread: &Record, running: bool) -> Self {
        let status = &thread.status;
        let reason = thread.parker.is_parked().then(|| status.reason());
        let state = match reason {
            Some(Reason::Sleep) => ThreadState::Sleeping,
            Some(_) => ThreadState::Waiting,
            None if running => ThreadState::Running,
            None if thread.life.is_started() => ThreadState::Ready,
            None => ThreadState::New,
        };
        let record = std::ptr::from_ref(thread).expose_provenance();
        Self {
            id: ThreadId::new(thread.id()),
            parent: status.parent().map(ThreadId::new),
            name: thread.name().map(Box::from),
            site: status.site(),
            is_branch: status.is(Kind::Branch),
            priority: status.priority(),
            state,
            worker: status.worker(),
            has_worker_now: running,
            reason,
            holder: reason.and(status.holder()).map(ThreadId::new),
            wakes_in: None,
            ticket: status.ticket(),
            whereabouts: Whereabouts {
                record,
                child: None,
            },
            backtrace: None,
        }
    }

    /// The thread's id.
    pub fn id(&self) -> ThreadId {
        self.id
    }

    /// The thread that spawned or forked it. That may have ended, or be a plain OS thread, and is then
    /// not in the dump. The runtime's own threads have none, nor has the first of a simulation.
    pub fn parent(&self) -> Option<ThreadId> {
        self.parent
    }

    /// The name that it was spawned with.
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    /// Where it was spawned, or where a plain OS thread made its call. A `join` branch gives the site of its parent. A thread that was not
    /// spawned from Rust code outside this crate has none.
    pub fn spawn_site(&self) -> Option<&'static Location<'static>> {
        self.site.filter(|site| !is_runtime_source(site.file()))
    }

    /// Whether it is the second closure of a `join`.
    pub fn is_branch(&self) -> bool {
        self.is_branch
    }

    /// Its priority.
    pub fn priority(&self) -> Priority {
        self.priority
    }

    /// What it was doing.
    pub fn state(&self) -> ThreadState {
        self.state
    }

    /// The worker that it runs on, once it has started. A plain OS thread has none, nor has a branch on one.
    pub fn worker(&self) -> Option<usize> {
        self.worker
    }

    /// What it waits for, in words, such as "a mutex".
    pub fn waits_for(&self) -> Option<&str> {
        self.reason.map(Reason::describe)
    }

    /// The thread that it joins, or that holds the mutex it waits for.
    pub fn holder(&self) -> Option<ThreadId> {
        self.holder
    }

    /// How long its sleep or timeout had left to run.
    pub fn wakes_in(&self) -> Option<Duration> {
        self.wakes_in
    }

    pub(super) fn get_reason(&self) -> Option<Reason> {
        self.reason
    }

    pub(crate) fn has_worker_now(&self) -> bool {
        self.has_worker_now
    }

    pub(super) fn backtrace(&self) -> Option<&[usize]> {
        self.backtrace.as_deref()
    }
}

impl fmt::Debug for ThreadInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ThreadInfo")
            .field("id", &self.id)
            .field("parent", &self.parent)
            .field("name", &self.name)
            .field("spawn_site", &self.spawn_site())
            .field("is_branch", &self.is_branch)
            .field("priority", &self.priority)
            .field("state", &self.state)
            .field("worker", &self.worker)
            .field("waits_for", &self.waits_for())
            .field("holder", &self.holder)
            .field("wakes_in", &self.wakes_in)
            .finish_non_exhaustive()
    }
}

impl fmt::Display for ThreadInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} {}",
            if self.is_branch { "branch" } else { "thread" },
            self.id
        )?;
        if let Some(name) = &self.name {
            write!(f, " {name:?}")?;
        }
        match (self.state, self.waits_for()) {
            (ThreadState::Waiting, Some(what)) => write!(f, ": waiting for {what}")?,
            (state, _) => write!(f, ": {}", format!("{state:?}").to_lowercase())?,
        }
        if let Some(holder) = self.holder {
            let relation = if self.reason.is_some_and(Reason::is_join) {
                ""
            } else {
                "held by "
            };
            write!(f, " ({relation}thread {holder})")?;
        }
        match self.wakes_in {
            Some(Duration::ZERO) => f.write_str(", due to wake")?,
            Some(left) => write!(f, ", wakes in {left:.1?}")?,
            None => {}
        }
        if let Some(worker) = self.worker {
            write!(f, ", on worker {worker}")?;
        }
        if self.priority != Priority::Normal {
            write!(f, ", {:?} priority", self.priority)?;
        }
        if let Some(site) = self.spawn_site() {
            write!(f, ", spawned at {site}")?;
        }
        let relation = if self.is_branch {
            "forked by"
        } else {
            "child of"
        };
        self.parent
            .map_or(Ok(()), |parent| write!(f, ", {relation} thread {parent}"))
    }
}

/// The live threads of a runtime, and the plain OS threads that are in a `join` or a loop on it. `Display` prints them a line each, with the backtraces of those
/// that are suspended.
///
/// Threads with the same stack share one backtrace, which leaves out the frames of this crate and of the
/// standard library. Of over 100 threads, only the first few of each group are listed. `{:#}` prints
/// every thread and every frame.
///
/// Threads go on running while a dump is taken, so on a busy runtime its lines may be from slightly
/// different instants. On a stuck one it is exact.
#[derive(Clone)]
pub struct Dump {
    /// Why it was taken, if that was not on request.
    pub(super) preface: String,
    /// How many libraries had been unloaded before the backtraces were taken.
    pub(super) unloads: u64,
    threads: Vec<ThreadInfo>,
}

impl fmt::Debug for Dump {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Dump")
            .field("threads", &self.threads)
            .finish_non_exhaustive()
    }
}

impl Dump {
    /// Every live thread, by id.
    pub fn threads(&self) -> &[ThreadInfo] {
        &self.threads
    }

    /// The threads that could run: for each worker its started ones in the order of its queue, and
    /// then those that have not started, oldest first.
    pub fn ready(&self) -> Vec<&ThreadInfo> {
        let can_run =
            |thread: &&ThreadInfo| matches!(thread.state, ThreadState::New | ThreadState::Ready);
        let mut ready: Vec<&ThreadInfo> = self.threads.iter().filter(can_run).collect();
        ready.sort_by_key(|thread| {
            let is_new = thread.state == ThreadState::New;
            (
                is_new,
                thread.worker,
                std::cmp::Reverse(thread.priority),
                if is_new { 0 } else { thread.ticket },
            )
        });
        ready
    }

    /// The threads that sleep or have a timeout, soonest first.
    pub fn sleepers(&self) -> Vec<&ThreadInfo> {
        let mut sleepers: Vec<&ThreadInfo> = self
            .threads
            .iter()
            .filter(|thread| thread.wakes_in.is_some())
            .collect();
        sleepers.sort_by_key(|thread| thread.wakes_in);
        sleepers
    }

    pub(crate) fn with_preface(self, preface: String) -> Self {
        Self { preface, ..self }
    }

    /// Adds the backtraces of the threads that are still suspended.
    pub(crate) fn with_backtraces(mut self) -> Self {
        let is_suspended = |thread: &&mut ThreadInfo| {
            !matches!(thread.state, ThreadState::New | ThreadState::Running)
        };
        let mut suspended = self.threads.iter_mut().filter(is_suspended).peekable();
        if let Some(mut tracer) = suspended.peek().and_then(|_| Tracer::new()) {
            self.unloads = sys::backtrace::unloads().unwrap_or(0);
            suspended.for_each(|thread| {
                thread.backtrace = tracer.trace(thread.id.as_u64(), thread.whereabouts)
            });
        }
        self
    }

    /// Adds the threads of a later dump that this one lacks.
    pub(crate) fn merge(&mut self, later: Self) {
        self.threads.extend(later.threads);
        self.threads.sort_by_key(|thread| thread.id);
        self.threads.dedup_by_key(|thread| thread.id);
    }
}

impl Dump {
    /// Describes the threads in `registries`, and those that `callers` run. `timeouts` gives the id and the time left of each timer.
    pub(crate) fn collect<'pool>(
        registries: impl Iterator<Item = &'pool Registry>,
        callers: &[Task],
        running: &HashSet<*const Record>,
        timeouts: impl Iterator<Item = (u64, Duration)>,
    ) -> Self {
        let mut threads: Vec<(*const Record, ThreadInfo)> = Vec::new();
        // For each joiner that is running a child from its own stack, that child.
        let mut children: HashMap<*const Record, (ThreadId, usize)> = HashMap::new();
        for registry in registries {
            registry.visit(|thread| {
                let info = ThreadInfo::new(thread, running.contains(&(&raw const *thread)));
                if !thread.status.runs_under().is_null() {
                    let child = (info.id, (&raw const *thread).addr());
                    children.insert(thread.status.runs_under(), child);
                }
                // Until it starts, and once it has finished, a branch is only a part of its parent.
                if !info.is_branch || info.worker.is_some() {
                    threads.push((thread, info));
                }
            });
        }

        for thread in callers {
            let info: ThreadInfo = ThreadInfo {
                worker: None,
                ..ThreadInfo::new(thread, true)
            };
            threads.push((&raw const **thread, info));
        }
        let timeouts: HashMap<u64, Duration> = timeouts.collect();
        let complete = |(address, mut thread): (*const Record, ThreadInfo)| {
            let id = thread.id.as_u64();
            if thread.reason.is_some() {
                thread.wakes_in = timeouts.get(&id).copied();
                // A mutex may have changed hands since the wait began.
                thread.holder = WAITS.holder(id).map(ThreadId::new).or(thread.holder);
            } else if let Some(&(child_id, child)) = children.get(&address) {
                thread.whereabouts.child = Some(child);
                (thread.state, thread.reason, thread.holder) =
                    (ThreadState::Waiting, Some(Reason::Thread), Some(child_id));
            }
            thread
        };
        let mut threads: Vec<ThreadInfo> = threads.into_iter().map(complete).collect();
        threads.sort_by_key(|thread| thread.id);
        Self {
            preface: String::new(),
            unloads: 0,
            threads,
        }
    }
}
