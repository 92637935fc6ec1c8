//! What all the workers of one runtime share.

mod blocked;
mod callers;
pub(crate) mod config;
mod directory;
pub(super) mod idle;
mod remote;
mod roster;
mod send;
mod shutdown;
mod slots;
mod watch;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};

#[cfg(all(test, greenfork_loom))]
pub(super) use callers::CallState;
pub(crate) use callers::CallerRemote;
use callers::{Callers, MAX_CALLERS};
pub(crate) use config::Config;
use crossbeam_deque::Injector;
pub(crate) use directory::GLOBAL;
use idle::Idle;
pub(crate) use remote::Remote;
use remote::{Counter, Counters};
use shutdown::Shutdown;

use super::heuristics::{Presence, Throttle};
use super::inspect::Dump;
use super::queue::{Placed, Queues};
use super::requests::Requests;
use super::time::{Clock, Moment, Ticker};
use crate::sys;
use crate::task::{Priority, Registry, Task};

pub(crate) struct Pool {
    pub(crate) config: Config,
    pub(crate) remotes: Box<[Remote]>,
    callers: Callers,
    /// Threads spawned from outside, by priority.
    injectors: [Injector<Task>; 3],
    /// The records of those threads.
    pub(super) injected_records: Arc<Registry>,
    /// Second references to queued threads that are cancelled or past their deadline.
    pub(super) expedited: Placed,
    pub(super) idle: Idle,
    pub(super) ticker: Arc<Ticker>,
    pub(crate) clock: Clock,
    shutdown: Shutdown,
    pub(super) can_raid: bool,
    /// Whether any thread has had a priority other than normal.
    has_priorities: AtomicBool,
    /// Workers exist only in the process that made them, not in the child of a `fork`.
    generation: u32,
    /// The test that made it, whose capture of output its workers inherit.
    pub(super) starter: Option<std::thread::ThreadId>,
}

/// A worker that has no kernel thread yet.
pub(crate) struct WorkerInit {
    pub(super) pool: Arc<Pool>,
    pub(crate) index: usize,
    pub(super) queues: [Queues; 3],
    pub(super) throttle: Throttle,
}

impl Pool {
    /// A pool and its workers. It runs nothing until those are given kernel threads.
    pub(crate) fn new(config: Config) -> (Arc<Self>, Vec<WorkerInit>) {
        let workers = config.workers;
        let max_callers: usize = if config.is_global { MAX_CALLERS } else { 0 };
        let new_queues = |_| Queues::new(config.policy, config.slice(), config.migrate);
        let parts: Vec<([Queues; 3], Throttle)> = (0..workers)
            .map(|_| (Priority::ALL.map(new_queues), Throttle::default()))
            .collect();
        let pool = Arc::new_cyclic(|this: &Weak<Self>| {
            let remotes = parts.iter().map(|(queues, throttle)| {
                let shared = queues.each_ref().map(Queues::share);
                Remote::new(
                    &config,
                    shared,
                    throttle.waits().clone(),
                    Registry::new(this.clone()),
                )
            });
            Self {
                remotes: remotes.collect(),
                callers: Callers::new(max_callers),
                injectors: Priority::ALL.map(|_| Injector::new()),
                injected_records: Registry::new(this.clone()),
                expedited: Placed::default(),
                idle: Idle::new(workers, max_callers),
                ticker: Arc::new(Ticker::new(
                    workers,
                    config.time_slice.is_some() || config.is_watched || config.is_global,
                )),
                clock: Clock::new(config.is_simulated()),
                shutdown: Shutdown::default(),
                can_raid: workers > 1 && sys::barrier::prepare(),
                has_priorities: AtomicBool::new(false),
                generation: sys::process_fork::generation(),
                starter: sys::test_harness::may_be_captured().then(|| std::thread::current().id()),
                config,
            }
        });
        let init = |(index, (queues, throttle))| WorkerInit {
            pool: pool.clone(),
            index,
            queues,
            throttle,
        };
        let inits = parts.into_iter().enumerate().map(init).collect();
        (pool, inits)
    }

    pub(crate) fn now(&self) -> Moment {
        self.clock.now()
    }

    /// Whether this is the child of a `fork`, where the pool has no workers.
    #[inline]
    pub(crate) fn is_orphaned(&self) -> bool {
        self.generation != sys::process_fork::generation()
    }

    #[inline]
    #[track_caller]
    pub(crate) fn assert_has_workers(&self) {
        assert!(
            !self.is_orphaned(),
            "this greenfork runtime was started before the process called fork, and has no workers in \
             the child; build a new `Runtime` there"
        );
    }

    /// Notes that the user provides the kernel threads, so that each may be slow to come.
    #[cfg_attr(not(feature = "internals"), allow(dead_code))]
    pub(crate) fn expect_workers(&self) {
        self.remotes
            .iter()
            .for_each(|remote| remote.set_presence(Presence::Expected));
    }

    /// The workers other than `index`, going round from `first`.
    pub(super) fn others(
        &self,
        index: usize,
        first: usize,
    ) -> impl Iterator<Item = (usize, &Remote)> {
        let all = self.remotes.iter().enumerate();
        (all.clone().skip(first).chain(all.take(first))).filter(move |&(other, _)| other != index)
    }

    /// As [`others`](Self::others), and then the callers.
    pub(super) fn iter_fork_owners(
        &self,
        index: usize,
        first: usize,
    ) -> impl Iterator<Item = (usize, &Remote)> {
        self.others(index, first).chain(self.callers.iter_remotes())
    }

    #[inline]
    pub(super) fn can_raid_now(&self) -> bool {
        self.can_raid && sys::barrier::is_ready()
    }

    /// The workers and callers on the [roster], going round from `first`.
    #[inline]
    pub(super) fn listed(&self, first: usize) -> impl Iterator<Item = (usize, &Remote)> {
        let listed = self.idle.roster.listed(first);
        listed.filter_map(|index| Some((index, self.get_remote(index)?)))
    }

    #[inline]
    pub(super) fn has_priorities(&self) -> bool {
        self.has_priorities.load(Ordering::Acquire)
    }

    /// Has the workers look at the queues of every priority, before a thread of `priority` is queued.
    #[inline]
    pub(super) fn enable_priority(&self, priority: Priority) {
        if priority != Priority::Normal && !self.has_priorities() {
            self.remotes
                .iter()
                .for_each(|remote| remote.requests.raise(Requests::SLOW_PATH));
            self.has_priorities.store(true, Ordering::Release);
        }
    }

    /// The priorities in use, most urgent first.
    #[inline]
    pub(super) fn priorities(&self) -> &'static [Priority] {
        match self.has_priorities() {
            true => &[Priority::High, Priority::Normal, Priority::Low],
            false => &[Priority::Normal],
        }
    }

    pub(super) fn has_injected(&self, priority: Priority) -> bool {
        !self.injectors[priority as usize].is_empty()
    }

    pub(super) fn has_any_injected(&self) -> bool {
        self.priorities()
            .iter()
            .any(|&priority| self.has_injected(priority))
    }

    pub(super) fn pop_injected(&self, priority: Priority) -> Option<Task> {
        let attempt = || {
            self.has_injected(priority)
                .then(|| self.injectors[priority as usize].steal())
        };
        std::iter::from_fn(attempt).find_map(|attempt| attempt.success())
    }

    /// Whether any worker could find something of this priority to take.
    pub(super) fn offers(&self, priority: Priority, branches_too: bool) -> bool {
        let offers = |(_, remote): (usize, &Remote)| remote.offers(priority, branches_too);
        self.has_injected(priority) || self.listed(0).any(offers)
    }

    pub(super) fn has_shared_work(&self, branches_too: bool) -> bool {
        self.priorities()
            .iter()
            .any(|&priority| self.offers(priority, branches_too))
    }

    fn registries(&self) -> impl Iterator<Item = &Registry> {
        self.remotes
            .iter()
            .map(|remote| &*remote.registry)
            .chain([&*self.injected_records])
    }

    /// It has no backtraces yet.
    pub(crate) fn dump(&self) -> Dump {
        let running = self.remotes.iter().map(Remote::current).collect();
        let timers = self.remotes.iter().flat_map(|remote| remote.timers.list());
        Dump::collect(
            self.registries(),
            &self.collect_caller_threads(),
            &running,
            timers.map(|(id, deadline)| (id, deadline.since(self.now()))),
        )
    }

    /// The sum of one counter over the workers.
    pub(crate) fn total(&self, counter: fn(&Counters) -> &Counter) -> u64 {
        self.remotes
            .iter()
            .map(|remote| counter(&remote.counters).get())
            .sum()
    }

    /// Every thread that was spawned, and the branches that became threads.
    pub(crate) fn spawned(&self) -> u64 {
        self.total(|counters| &counters.spawned) + self.shutdown.admitted()
    }

    pub(crate) fn finished(&self) -> u64 {
        self.total(|counters| &counters.finished)
    }
}
