//! A worker, and its loop: [`Worker::next_thread`] says where each thread that it runs comes from.

use std::cell::Cell;
use std::fmt::Write;
use std::io;
use std::ptr::{self, NonNull};
use std::sync::Arc;

use super::context::{self, Binding};
use super::heuristics::tuning::FAIRNESS_PERIOD;
use super::heuristics::{
    Fairness, Migration, Occasion, Patience, Placement, Search, ShortSlices, Source, StealBackoff,
    Step, Theft, Throttle,
};
use super::inspect::{describe_caller_overflow, describe_overflow};
use super::lender::Lender;
use super::nesting::Nesting;
use super::pool::{Pool, Remote, WorkerInit};
use super::queue::{Cause, EmergencyStack, QueuePolicy, Queues, Turn};
use super::requests::{Fast, Requests, Slow};
use super::sharing::ForkSharing;
use super::time::{Moment, SliceTimer};
use crate::fiber::{PanicCounts, StackCache};
use crate::primitive::Dice;
use crate::sys::overflow::{self, AltStack};
use crate::task::{Ids, Priority, Record, RecordCache, Runnable, Task};

/// The half of a worker that never leaves its kernel thread.
pub(crate) struct Worker {
    remote: NonNull<Remote>,
    pub(super) index: usize,
    /// By priority.
    pub(super) queues: [Queues; 3],
    pub(super) stacks: StackCache,
    pub(super) emergency: EmergencyStack,
    pub(super) records: RecordCache,
    /// When `stacks` and `records` are next aged.
    pub(super) next_cache_aging: Cell<Moment>,
    /// When it last ran out of work.
    pub(super) idle_since: Cell<Moment>,
    pub(super) ids: Ids,
    pub(super) panics: PanicCounts,
    /// How many threads have started here, or been adopted.
    started: Cell<u64>,
    /// The ids of the last joiner whose child suspended under it, and of that child.
    pub(super) suspended_child: Cell<Option<(u64, u64)>>,
    /// Requests that wait for the running thread to leave `exclusive`.
    pub(super) put_off: Cell<u32>,
    /// For the choices of its threads' selects.
    pub(crate) dice: Dice,

    pub(super) slice_timer: SliceTimer,
    pub(super) fairness: Fairness,
    pub(super) short_slices: ShortSlices,
    pub(super) patience: Patience,
    pub(super) backoff: StealBackoff,
    pub(super) sharing: ForkSharing,
    pub(super) placement: Placement,
    pub(super) throttle: Throttle,
    pub(super) migration: Migration,
    pub(crate) lender: Lender,
    pub(crate) nesting: Nesting,

    pool: Arc<Pool>,
    _signal_stack: AltStack,
}

impl Worker {
    /// Runs threads until it is the turn of `adopted`, or if that is null, until the pool has shut down.
    pub(super) fn run_until(&self, adopted: *const Record) {
        self.remote().set_busy(true);
        while let Some(thread) = self.next_thread() {
            self.start_slices_if_needed();
            if ptr::eq(&*thread, adopted) {
                return self.enter(Slow, &thread);
            }
            if let Some(finished) = self.run_picked(thread) {
                self.end(finished);
            }
        }
    }

    /// Waits for a thread to run, from every source in order. There is none after a shutdown.
    #[inline]
    pub(super) fn next_thread(&self) -> Option<Runnable> {
        debug_assert!(!self.remote().is_running() && self.remote().forks.is_empty());
        let pool = self.pool();
        self.drain_inbox();
        self.take_tick();
        self.count_pick();
        self.promote_cancelled();

        let (mut search, mut has_slept) = (None, false);
        let thread = 'found: loop {
            self.requests().take(Requests::URGENT);
            for priority in self.fairness.order(pool.priorities()) {
                self.fairness.age(priority, false);
                let own = &self.queues(priority).unstarted;
                // 1. The run queue: a ready thread, or a new one for which a start was reserved.
                if let Some(thread) = self.next_turn(priority) {
                    break 'found thread;
                }
                // 2. The oldest thread that another worker has passed to this one.
                // 3. The newest branch that was published here.
                // 4. The newest thread that was spawned here.
                if let Some(thread) = (self.take_thread(|| own.placed.pop()))
                    .or_else(|| self.take_branch(|| own.branches.pop()))
                    .or_else(|| self.take_thread(|| own.threads.pop()))
                {
                    self.fairness.note_start();
                    break 'found thread;
                }
                // 5. The oldest thread from outside the pool.
                if let Some(thread) = self.take_thread(|| pool.pop_injected(priority)) {
                    self.fairness.note_injected();

                    break 'found thread;
                }
                // 6. Another worker's thread, rather than a less urgent one of its own.
                let lesser = &self.queues[..priority as usize];
                if pool.has_priorities()
                    && lesser.iter().any(Queues::has_work)
                    && let Some(thread) = self.steal(priority, Theft::Urgent, Moment::now())
                {
                    break 'found thread;
                }
            }

            // With nothing of its own, it takes one step of a search, and then looks above again.
            let now = Moment::now();
            let mut stolen = None;
            match search.as_mut().map(|search: &mut Search| search.step(now)) {
                None => search = Some(self.start_searching(now)),
                // 7. Another worker's oldest branch, or its oldest thread.
                Some(Step::Steal) => stolen = self.steal_any(now),
                Some(Step::Glance) => stolen = self.steal_from_favourite(now),
                // 8. A branch that another worker has not offered.
                Some(Step::Raid) => {
                    stolen = self.steal_by_raid(now);
                    self.report_starvation();
                }
                Some(_) if pool.is_over() => return None,
                Some(Step::YieldCpu) if self.has_slot() => std::thread::yield_now(),
                Some(Step::YieldCpu | Step::Sleep) => {
                    (search, has_slept) = (Some(self.sleep()), true)
                }
            }
            if let Some(thread) = stolen {
                break thread;
            }
            self.drain_inbox();
            self.fire_timers();
            self.throttle.refresh(|| pool.now());
        };
        if search.is_some() {
            self.remote().set_busy(true);
            pool.idle
                .stop_searching(has_slept, || self.finds_more_work());
        }
        Some(thread)
    }

    /// The fast path's shortcut: a ready thread, unless the inbox, a tick or a reservation comes first.
    #[inline(always)]
    pub(super) fn next_ready_thread(&self) -> Option<(Runnable, Fast)> {
        self.count_pick();
        let unless = Requests::INBOX | Requests::TICK | Requests::CANCELLED;
        let fast = self.requests().fast_path(unless)?;
        Some((self.queues(Priority::Normal).ready.pop_thread(fast)?, fast))
    }

    #[inline(always)]
    fn next_turn(&self, priority: Priority) -> Option<Runnable> {
        if !self.pool().config.policy.is_default() {
            self.show_new_threads_to_policy(priority);
        }
        let Queues { unstarted, ready } = self.queues(priority);
        loop {
            let started = match ready.pop(unstarted)? {
                Turn::Resume(thread) => return Some(thread),
                Turn::Start(source) => self.start_reserved(priority, source),
            };
            if started.is_some() {
                return started;
            }
        }
    }

    #[inline(never)]
    fn start_reserved(&self, priority: Priority, source: Source) -> Option<Runnable> {
        let own = &self.queues(priority).unstarted;
        let oldest = self.remote().queues(priority);
        match source {
            Source::Threads => {
                self.take_thread(|| own.placed.pop().or_else(|| oldest.threads.steal()))
            }
            Source::Branches => self.take_branch(|| oldest.branches.steal()),
            Source::NewestBranch => self.take_branch(|| own.branches.pop()),
            Source::Injector => self.take_thread(|| self.pool().pop_injected(priority)),
            Source::Callers => self.steal_from_waiting_caller(),
            Source::OtherWorkers => self.steal(priority, Theft::Patient, Moment::now()),
        }
    }

    /// The other policies order all threads themselves, so they are shown those from outside too. A
    /// simulation goes further, and chooses among the new ones as among the ready.
    #[inline(never)]
    fn show_new_threads_to_policy(&self, priority: Priority) {
        let own = &self.queues(priority).unstarted;
        let injected = std::iter::from_fn(|| self.pool().pop_injected(priority));
        for thread in injected.take(FAIRNESS_PERIOD as usize) {
            own.push_thread(thread);
            self.announce(priority);
        }
        self.admit_newcomers();
        while self.pool().config.is_simulated()
            && let Some(thread) = self.claim_first(|| own.threads.pop())
        {
            self.make_ready(thread, Cause::Woken);
        }
    }

    /// Claims the first thread from `next` that has no better home on another worker.
    pub(super) fn take_thread(&self, mut next: impl FnMut() -> Option<Task>) -> Option<Runnable> {
        self.claim_first(|| std::iter::from_fn(&mut next).find_map(|thread| self.place(thread)))
    }

    /// Claims a branch from `next`, unless too many are waiting already.
    pub(super) fn take_branch(&self, next: impl FnMut() -> Option<Task>) -> Option<Runnable> {
        let may_start = self.throttle.may_start();
        let branch = may_start.then(|| self.claim_first(next))??;
        self.throttle.note_start();
        self.keep_sharing();
        Some(branch)
    }

    /// Claims the first entry from `next` that is not stale.
    #[inline]
    pub(super) fn claim_first(&self, mut next: impl FnMut() -> Option<Task>) -> Option<Runnable> {
        loop {
            match next()?.claim() {
                Ok(thread) => return Some(thread),
                Err(stale) => self.records.release(stale),
            }
        }
    }

    /// Counts a pick, and after every few, sees to what the run queue alone would starve.
    #[inline(always)]
    fn count_pick(&self) {
        #[cold]
        #[inline(never)]
        fn check(worker: &Worker) {
            let pool = worker.pool();
            worker.fire_timers();
            let occasion = worker.fairness.occasion(pool.config.time_slice.is_some());
            if occasion == Some(Occasion::SliceEnds) && worker.fairness.is_clock_overdue() {
                pool.clock
                    .nudge(worker.remote().timers.earliest(), pool.config.slice());
            }
            if let Some(occasion) = occasion {
                worker.reserve_starts(occasion, pool.priorities());
            }
            worker.start_slices_if_needed();
        }
        if self.fairness.count_pick() {
            check(self);
        }
    }

    /// Reserves a start for each source that is owed one on this `occasion`, and has a thread. The end
    /// of a slice also ages the priorities that wait, and issues the throttle's permits.
    #[inline(never)]
    pub(super) fn reserve_starts(&self, occasion: Occasion, priorities: &[Priority]) {
        let pool = self.pool();
        for &priority in priorities {
            let queues = self.queues(priority);
            let has_thread = |source: &&Source| match source {
                Source::Injector => pool.has_injected(priority),
                Source::Callers => {
                    priority == Priority::Normal && pool.find_waiting_caller().is_some()
                }
                Source::Threads => queues.unstarted.spawned() > 0,
                Source::Branches => queues.branches() > 0,
                // With no thread queued that has yielded or been sliced, the branch is next anyway.
                Source::NewestBranch => {
                    queues.branches() > 0 && queues.ready.with(|ready| ready.has_turn_taker())
                }
                Source::OtherWorkers => pool.config.workers > 1 && pool.offers(priority, true),
            };
            let owed = self.fairness.owed(occasion, priority, queues.branches());
            for &source in owed.iter().filter(has_thread) {
                queues.ready.with(|ready| ready.reserve_start(source));
            }
            if occasion == Occasion::SliceEnds {
                self.fairness
                    .age(priority, pool.has_priorities() && queues.has_work());
                self.throttle.refresh(|| pool.now());
            }
        }
    }
}

// Making a worker, and finding it and its parts.
impl Worker {
    /// Binds a worker to the calling kernel thread.
    pub(crate) fn new(init: WorkerInit) -> io::Result<Self> {
        let (pool, index) = (init.pool, init.index);
        let (config, remote) = (&pool.config, &pool.remotes[index]);
        overflow::install(report_overflow);
        remote.activity.enlist();
        // The exit handlers of a C program count on its other threads, which it often joins there.
        if config.embedder.is_none() {
            let _ = EXIT_GUARD.try_with(|_| ());
        }
        let stacks = StackCache::new(config.stack_size);
        Ok(Self {
            remote: NonNull::from(remote),
            index,
            queues: init.queues,
            emergency: EmergencyStack::new(&stacks, config.stack_size),
            stacks,
            records: RecordCache::new(remote.registry.clone()),
            next_cache_aging: Cell::new(Moment::PAST),
            idle_since: Cell::new(Moment::PAST),
            ids: Ids::new(),
            panics: PanicCounts::default(),
            started: Cell::new(0),
            suspended_child: Cell::new(None),
            put_off: Cell::new(0),
            dice: config.dice(),
            slice_timer: SliceTimer::new(pool.ticker.clone(), index, config.time_slice.is_some()),
            fairness: Fairness::default(),
            short_slices: ShortSlices::new(),
            patience: Patience::default(),
            backoff: StealBackoff::new(index, config.workers),
            sharing: ForkSharing::default(),
            placement: Placement::new(index, config.workers, Moment::now()),
            throttle: init.throttle,
            migration: Migration::default(),
            lender: Lender::new(Moment::now()),
            nesting: Nesting::default(),
            _signal_stack: AltStack::ensure()?,
            pool,
        })
    }

    /// Makes this the calling kernel thread's worker, and returns the one that was.
    ///
    /// # Safety
    /// It stays in place until it is replaced.
    pub(super) unsafe fn install(&self) -> Binding {
        let config = &self.pool.config;
        let is_watched =
            config.is_simulated() || config.observer.is_some() || self.lender.in_own_code();
        let address = ptr::from_ref(self).cast();
        self.remote().set_worker(address);
        let binding = Binding {
            worker: address,
            pool: &*self.pool,
            index: self.index,
            is_open: !is_watched,
        };
        // SAFETY: the caller's promise, and the worker keeps its pool.
        unsafe { context::install(binding) }
    }

    /// The calling green thread's worker. Ask again after anything that may suspend, which includes
    /// all of the user's code.
    #[inline(always)]
    pub(crate) fn of_caller<'thread>() -> Option<&'thread Self> {
        // SAFETY: the address is of the installed worker, which outlives its threads.
        unsafe { context::worker().cast::<Self>().as_ref() }
    }

    /// The same, if it is on the fast path and has no request to serve.
    #[inline(always)]
    pub(crate) fn of_caller_if_fast<'thread>() -> Option<(&'thread Self, Fast)> {
        let remote = context::open()?;
        let unless = Requests::AT_CALL | Requests::EXCLUSIVE;
        let fast = remote.requests.fast_path(unless)?;
        // SAFETY: as above.
        Some((unsafe { &*remote.worker().cast::<Self>() }, fast))
    }

    /// The worker that is running `thread`.
    ///
    /// # Safety
    /// The caller is that green thread, and asks again after anything that may suspend.
    #[inline(always)]
    pub(crate) unsafe fn running(thread: &Record) -> &Self {
        // SAFETY: a worker stores itself there before it runs the thread, and outlives it.
        unsafe { &*thread.runs_on.get().cast::<Self>() }
    }

    /// The running thread. Only that thread asks, and it must not let the result outlive it.
    #[inline(always)]
    pub(crate) fn current<'thread>(&self) -> &'thread Record {
        debug_assert!(self.remote().is_running());
        // SAFETY: the caller is that thread, which holds a reference to its own record.
        unsafe { &*self.remote().current() }
    }

    #[inline(always)]
    pub(crate) fn remote(&self) -> &Remote {
        // SAFETY: it is part of the pool, which the worker keeps alive.
        unsafe { self.remote.as_ref() }
    }

    #[inline(always)]
    pub(super) fn requests(&self) -> &Requests {
        &self.remote().requests
    }

    #[inline(always)]
    pub(crate) fn pool(&self) -> &Arc<Pool> {
        &self.pool
    }

    #[inline(always)]
    pub(crate) fn index(&self) -> usize {
        self.index
    }

    #[inline(always)]
    pub(super) fn queues(&self, priority: Priority) -> &Queues {
        &self.queues[priority as usize]
    }

    #[inline(always)]
    pub(super) fn count_start(&self) {
        self.started.update(|started| started + 1);
    }

    /// How many threads have started here and not ended. It does not hold where threads migrate.
    pub(super) fn threads_here(&self) -> u64 {
        let finished = self.remote().counters.finished.get();
        self.started.get().saturating_sub(finished)
    }

    /// Drops a reference to a thread of this pool, and keeps the record for reuse if it can.
    #[inline(always)]
    pub(crate) fn release(&self, thread: Task) {
        self.records.release(thread);
    }
}

/// Names the thread whose guard page holds `address`, from the handler of a fault.
pub(super) fn report_overflow(address: usize, report: &mut dyn Write) -> bool {
    let running = Worker::of_caller().filter(|worker| worker.remote().is_running());
    // SAFETY: this worker's threads stand still during the handler.
    running.is_some_and(|worker| unsafe { describe_overflow(worker.current(), address, report) })
        || describe_caller_overflow(address, report)
}

thread_local!(static EXIT_GUARD: ExitGuard = const { ExitGuard });

/// Keeps a worker's other threads from running once its thread-locals are gone. `exit` destroys those,
/// the newest first, and then runs handlers, which may wait. This is dropped last, so it protects
/// the handlers but not the other destructors.
struct ExitGuard;

impl Drop for ExitGuard {
    fn drop(&mut self) {
        let running = Worker::of_caller().filter(|worker| worker.remote().is_running());
        std::mem::forget(running.map(Worker::keep_exclusively));
    }
}
