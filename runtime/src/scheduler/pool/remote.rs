//! The half of a worker that other kernel threads may touch.

use std::ptr;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU8, AtomicU64, AtomicUsize};

use crossbeam_utils::CachePadded;

use super::config::Config;
use crate::primitive::SpinLock;
use crate::scheduler::heuristics::{BranchWaits, Load, Presence};
use crate::scheduler::queue::{ForkList, SharedQueues};
use crate::scheduler::requests::Requests;
use crate::scheduler::time::{Interrupter, Timers};
use crate::sys::activity::Activity;
use crate::task::{Priority, Record, Registry, RunList};

/// What the inlined calls use comes first, on a cache line that others seldom read or write.
#[repr(C, align(128))]
pub(crate) struct Remote {
    pub(crate) requests: Requests,
    current: AtomicPtr<Record>,
    worker: AtomicPtr<()>,
    pub(crate) forks: ForkList,
    pub(crate) counters: CachePadded<Counters>,
    hints: CachePadded<Hints>,
    pub(crate) inbox: CachePadded<SpinLock<Inbox>>,
    queues: [SharedQueues; 3],
    pub(crate) timers: Timers,
    pub(crate) branch_waits: Arc<BranchWaits>,
    pub(crate) registry: Arc<Registry>,
    pub(crate) interrupter: Interrupter,
    pub(crate) activity: Activity,
}

/// The threads that have been sent to a worker.
#[derive(Default)]
pub(crate) struct Inbox {
    pub(crate) woken: RunList,
    /// New threads that can run nowhere else. They stay here while the worker is inside `exclusive`,
    /// so that a scope which would wait for them for ever can take them back.
    pub(crate) pinned: RunList,
}

/// Only the worker writes these, so it needs no read-modify-write.
#[derive(Default)]
pub(crate) struct Counter(AtomicU64);

impl Counter {
    #[inline(always)]
    pub(crate) fn get(&self) -> u64 {
        self.0.load(Acquire)
    }

    #[inline(always)]
    pub(crate) fn increment(&self) {
        self.0.store(self.0.load(Relaxed) + 1, Release);
    }
}

#[derive(Default)]
pub(crate) struct Counters {
    pub(crate) spawned: Counter,
    pub(crate) finished: Counter,
    pub(crate) steals: Counter,
    pub(crate) switches: Counter,
    residents: AtomicUsize,
}

/// What others go by when they choose a worker. It may be out of date.
#[derive(Default)]
struct Hints {
    /// It is not looking for work.
    busy: AtomicBool,
    /// Of the running thread.
    priority: AtomicU8,
    presence: AtomicU8,
    /// It is a caller whose forks are not to be stolen yet.
    is_private: AtomicBool,
    /// It is a caller that may be waiting for its forks, which a worker then takes even without a slot.
    needs_help: AtomicBool,
    /// In a caller, the thread that owns its forks.
    caller_thread: AtomicPtr<Record>,
}

impl Remote {
    pub(super) fn new(
        config: &Config,
        queues: [SharedQueues; 3],
        branch_waits: Arc<BranchWaits>,
        registry: Arc<Registry>,
    ) -> Self {
        let remote = Self {
            requests: Requests::default(),
            current: AtomicPtr::new(ptr::null_mut()),
            worker: AtomicPtr::new(ptr::null_mut()),
            forks: ForkList::new(),
            counters: CachePadded::default(),
            hints: CachePadded::default(),
            inbox: CachePadded::default(),
            queues,
            timers: Timers::new(),
            branch_waits,
            registry,
            interrupter: Interrupter::new(),
            activity: Activity::default(),
        };
        remote.set_running_priority(Priority::Normal);
        if !config.policy.is_default() || config.observer.is_some() {
            remote.requests.raise(Requests::SLOW_PATH);
        }
        if config.workers > 1 {
            remote.requests.raise(Requests::SHARE);
        }
        if config.time_slice.is_some() {
            remote.requests.raise(Requests::TICKER_OFF);
        }
        remote
    }

    /// Makes a new one fit for a caller, which serves only `SHARE`, `TICKER_OFF`, `FORKED` and `ALERT`.
    pub(super) fn into_caller(self) -> Self {
        self.requests.take(Requests::SHARE | Requests::TICKER_OFF);
        self.requests.raise(Requests::SLOW_PATH);
        self.set_busy(true);
        self.set_private(true);
        self
    }

    /// The thread whose forks are in the list. It does not change while one is on offer.
    #[inline]
    pub(crate) fn get_fork_owner(&self) -> *const Record {
        match self.current() {
            thread if thread.is_null() => self.hints.caller_thread.load(Relaxed),
            thread => thread,
        }
    }

    pub(crate) fn set_caller_thread(&self, thread: &Record) {
        self.hints
            .caller_thread
            .store(ptr::from_ref(thread).cast_mut(), Relaxed);
    }

    #[inline]
    pub(crate) fn is_private(&self) -> bool {
        self.hints.is_private.load(Relaxed)
    }

    #[inline]
    pub(crate) fn set_private(&self, is_private: bool) {
        store_if_changed(&self.hints.is_private, is_private);
    }

    #[inline]
    pub(crate) fn needs_help(&self) -> bool {
        self.hints.needs_help.load(Relaxed)
    }

    #[inline]
    pub(crate) fn set_needs_help(&self, needs_help: bool) {
        store_if_changed(&self.hints.needs_help, needs_help);
    }

    /// Has the owner offer its forks at its next `join`, and tells whether it had to be asked.
    pub(crate) fn request_forks(&self) -> bool {
        let must_ask: bool =
            !self.requests.has(Requests::SHARE) && !self.forks.has_offer() && !self.is_private();
        if must_ask {
            self.requests.raise(Requests::SHARE);
        }
        must_ask
    }

    /// The address of the other half, which only its own kernel thread may use.
    #[inline(always)]
    pub(crate) fn worker(&self) -> *const () {
        self.worker.load(Relaxed)
    }

    pub(crate) fn set_worker(&self, worker: *const ()) {
        self.worker.store(worker.cast_mut(), Relaxed);
    }

    /// The running thread, or null.
    #[inline(always)]
    pub(crate) fn current(&self) -> *const Record {
        self.current.load(Relaxed)
    }

    #[inline(always)]
    pub(crate) fn set_current(&self, thread: *const Record) {
        self.current.store(thread.cast_mut(), Relaxed);
    }

    /// Where a debugger finds the running thread, and the id of the kernel thread.
    pub(super) fn addresses(&self) -> [usize; 2] {
        [self.current.as_ptr().addr(), self.activity.address_of_id()]
    }

    #[inline(always)]
    pub(crate) fn is_running(&self) -> bool {
        !self.current().is_null()
    }

    #[inline(always)]
    pub(crate) fn queues(&self, priority: Priority) -> &SharedQueues {
        &self.queues[priority as usize]
    }

    pub(crate) fn switches(&self) -> u64 {
        self.counters.switches.get()
    }

    pub(crate) fn is_busy(&self) -> bool {
        self.hints.busy.load(Relaxed)
    }

    /// Whether it is looking for work, and none has been sent to it.
    pub(crate) fn is_idle(&self) -> bool {
        !self.is_busy() && !self.requests.has(Requests::INBOX)
    }

    pub(crate) fn set_busy(&self, busy: bool) {
        self.hints.busy.store(busy, Relaxed);
    }

    pub(crate) fn running_priority(&self) -> Priority {
        Priority::from_index(self.hints.priority.load(Relaxed))
    }

    #[inline]
    pub(crate) fn set_running_priority(&self, priority: Priority) {
        if self.running_priority() != priority {
            self.hints.priority.store(priority as u8, Relaxed);
        }
    }

    pub(crate) fn presence(&self) -> Presence {
        [Presence::Here, Presence::Expected, Presence::Away]
            [usize::from(self.hints.presence.load(Relaxed))]
    }

    pub(crate) fn set_presence(&self, presence: Presence) {
        self.hints.presence.store(presence as u8, Relaxed);
    }

    pub(crate) fn residents(&self) -> usize {
        self.counters.residents.load(Relaxed)
    }

    #[inline]
    pub(crate) fn count_resident(&self, arrives: bool) {
        let residents = if arrives {
            self.residents() + 1
        } else {
            self.residents() - 1
        };
        self.counters.residents.store(residents, Relaxed);
    }

    pub(crate) fn load(&self) -> Load {
        Load {
            presence: self.presence(),
            residents: self.residents(),
            placed: self.queues.iter().map(|queues| queues.placed.len()).sum(),
            is_busy: self.is_busy(),
            is_running: self.is_running(),
        }
    }

    /// Whether another worker could find something of `priority` here.
    pub(crate) fn offers(&self, priority: Priority, branches_too: bool) -> bool {
        self.queues(priority).offers_thread() || branches_too && self.offers_branch(priority)
    }

    /// Whether another worker could find a thread or a branch of any of `priorities` here.
    pub(crate) fn offers_any(&self, priorities: &[Priority]) -> bool {
        (priorities.iter()).any(|&priority| self.offers(priority, true))
    }

    /// Whether another worker could find a branch of `priority` here.
    pub(crate) fn offers_branch(&self, priority: Priority) -> bool {
        !self.queues(priority).branches.is_empty()
            || self.forks.has_offer() && self.running_priority() == priority
    }

    /// Whether it seems that a thief could gain by coming here. If not, its next `join` will announce an offer.
    pub(crate) fn is_worth_a_visit(&self, priorities: &[Priority]) -> bool {
        !self.is_private() && (!self.requests.has(Requests::SHARE) || self.forks.has_private())
            || self.forks.has_offer()
            || self.offers_any(priorities)
    }

    /// Whether this worker may have private forks, and has been asked for them in vain.
    pub(crate) fn may_hide_branches(&self) -> bool {
        self.is_busy()
            && !self.is_private()
            && self.requests.has(Requests::SHARE)
            && self.forks.has_private()
    }
}

/// Leaves the cache line shared with the thieves that poll it.
#[inline]
fn store_if_changed(flag: &AtomicBool, value: bool) {
    if flag.load(Relaxed) != value {
        flag.store(value, Relaxed);
    }
}
