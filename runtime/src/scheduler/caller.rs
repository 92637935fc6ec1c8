//! A *caller*: a plain OS thread that runs its own `join` or loop, with the help of the global pool.
//!
//! It has a fork list that workers steal from, and otherwise stays an OS thread: it runs no green thread,
//! blocks to wait, and spawns through the injector.
//!
//! ```text
//! between calls ──begin_call──▶ private ──share──▶ shared, with a slot ──begin_wait──▶ waiting, with none
//!       ▲                          │                    │      ▲                           │
//!       └────────end_call──────────┴────────────────────┘      └─────────end_wait──────────┘
//! ```
//!
//! The pool has one *slot* for each worker. A caller that shares its work takes one, which keeps a worker
//! from stealing branches, so that `worker_count` kernel threads compute. It never waits for a slot.

use std::cell::Cell;
use std::panic::Location;
use std::ptr;
use std::sync::Arc;

use super::context;
use super::heuristics::tuning::MAX_STALLED_SLICES;
use super::heuristics::{CallMode, HelpPredictor};
use super::join::finish_fork;
use super::pool::{CallerRemote, Pool, Remote};
use super::queue::{Fork, ForkList, Popped, RunBranch};
use super::requests::Requests;
use super::sharing::ForkSharing;
use super::wake::schedule;
use crate::sys::cycles;
use crate::task::{Exclusion, Priority, Record, Task};

/// The half of a caller that never leaves its OS thread.
pub(crate) struct Caller {
    pool: &'static Pool,
    shared: &'static CallerRemote,
    sharing: ForkSharing,
    predictor: HelpPredictor,
    /// When the current call began, by [`cycles::read_nanos`].
    start_time: Cell<u64>,
    was_helped: Cell<bool>,
    stalled_slice_count: Cell<u32>,
    /// What `current_worker` has returned in the current call.
    slot_index: Cell<Option<usize>>,
}

impl Caller {
    /// Returns `None` if `pool` has no room for another caller.
    pub(crate) fn new(pool: &'static Arc<Pool>) -> Option<Self> {
        Some(Self {
            pool,
            shared: pool.register_caller()?,
            sharing: ForkSharing::default(),
            predictor: HelpPredictor::new(),
            start_time: Cell::new(0),
            was_helped: Cell::new(false),
            stalled_slice_count: Cell::new(0),
            slot_index: Cell::new(None),
        })
    }

    #[inline]
    pub(crate) fn get_pool(&self) -> &'static Pool {
        self.pool
    }

    #[inline]
    pub(crate) fn get_remote(&self) -> &'static Remote {
        &self.shared.remote
    }

    /// Begins an outermost call at `site`, which `key` identifies along with the size of its input.
    ///
    /// # Safety
    /// `thread` is the calling OS thread's record, and that has no worker. `end_call` follows on this thread.
    #[inline]
    pub(crate) unsafe fn begin_call(
        &self,
        thread: &Record,
        site: &'static Location<'static>,
        key: usize,
    ) -> CallMode {
        let (remote, mut now) = (self.get_remote(), cycles::read_nanos());
        thread.status.set_site(Some(site));
        if !ptr::eq(remote.get_fork_owner(), thread) || thread.status.worker().is_none() {
            // SAFETY: an OS thread holds a reference to its own record.
            *self.shared.threads.lock() = vec![unsafe { Task::retain(thread) }];
            thread.status.set_worker(self.shared.index);
            remote.set_caller_thread(thread);
        }
        self.was_helped.set(false);
        self.slot_index.set(None);
        let mode: CallMode = self.predictor.begin_call(key, now);
        if matches!(mode, CallMode::Private | CallMode::Probed) || self.pool.config.workers == 1 {
            remote.set_private(true);
            // Without raids, only forks that are on offer could be taken from behind a long leaf.
            match self.pool.can_raid_now() {
                true => _ = remote.requests.take(Requests::SHARE),
                false => self.sharing.continue_sharing(self.pool, remote),
            }
        } else if self.pool.share_call(self.shared) {
            // A wake-up is no part of the work.
            now = cycles::read_nanos();
        }
        self.start_time.set(now);
        self.publish_state(true, now);
        // SAFETY: the global pool is never dropped, and `end_call` undoes this.
        unsafe { context::set_caller(remote) };
        mode
    }

    #[inline]
    pub(crate) fn end_call(&self, thread: &Record, key: usize, mode: CallMode) {
        // SAFETY: null needs nothing to stay in place.
        unsafe { context::set_caller(ptr::null()) };
        // The call has forked the process, and the pool's locks may be held for ever.
        if self.pool.is_orphaned() {
            return;
        }
        let now: u64 = cycles::read_nanos();
        let elapsed: u64 = now.wrapping_sub(self.start_time.get());
        self.predictor
            .end_call(key, now, elapsed, self.was_helped.get());
        thread.status.set_site(None);
        self.get_remote().set_needs_help(false);
        self.publish_state(false, now);
        // Within a dense series the thread keeps its core, and the monitor releases the slot afterwards.
        if !matches!(mode, CallMode::Dense | CallMode::Private) {
            self.pool.release_slot(self.shared);
        }
    }

    #[inline]
    fn publish_state(&self, is_in_call: bool, now: u64) {
        if self.shared.state.publish(is_in_call, now) {
            self.pool.ticker.request_poll();
        }
    }

    /// Tells a probed call the progress of its loop. Returns whether further probes are needed.
    #[inline]
    pub(crate) fn probe(&self, done_count: usize, remaining_count: usize) -> bool {
        let elapsed: u64 = cycles::read_nanos().wrapping_sub(self.start_time.get());
        let is_long: bool = self.predictor.probe(elapsed, done_count, remaining_count);
        if is_long {
            self.share_call();
        }
        !is_long
    }

    /// Shares the current call from now on.
    pub(crate) fn share_call(&self) {
        if self.get_remote().is_private() {
            self.pool.share_call(self.shared);
        }
        self.offer_if_requested();
    }

    /// Answers a request for branches.
    pub(crate) fn offer_if_requested(&self) {
        let remote: &Remote = self.get_remote();
        // SAFETY: a `Caller` stays on the thread that owns its forks.
        if unsafe { self.sharing.offer_if_requested(self.pool, remote) } && !remote.is_private() {
            self.pool.idle.notify_branches(self.shared.index);
        }
    }

    /// Has a worker take the forks even if no slot is free, as the caller may be waiting for them.
    pub(crate) fn request_help(&self) {
        let remote: &Remote = self.get_remote();
        if remote.forks.has_private() {
            // SAFETY: a `Caller` stays on the thread that owns its forks.
            unsafe { remote.forks.offer() };
        }
        if remote.forks.has_offer() {
            remote.set_private(false);
            remote.set_needs_help(true);
            self.pool.idle.note_queued(self.shared.index);
            self.pool.notify_external_work(Priority::Normal);
        }
    }

    /// Acts on the end of a time slice, at a runtime call other than `join`. After many slices with no `join`
    /// and no batch of a loop, the caller may be polling for one of its forks.
    pub(crate) fn end_slice(&self) {
        let requests: &Requests = &self.get_remote().requests;
        let has_progressed: bool = !requests.has(Requests::TICKER_OFF);
        self.stalled_slice_count
            .update(|count| if has_progressed { 0 } else { count + 1 });
        requests.raise(Requests::TICKER_OFF);
        if self.stalled_slice_count.get() >= MAX_STALLED_SLICES {
            self.request_help();
        }
        self.publish_state(true, cycles::read_nanos());
    }

    /// Whether all that may end a wait can be running already: workers have taken all the forks.
    #[inline(never)]
    pub(crate) fn may_spin(&self) -> bool {
        let forks: &ForkList = &self.get_remote().forks;
        self.pool.config.workers > 1 && !forks.has_private() && !forks.has_offer()
    }

    /// Gives up the core, inside a call or between two.
    pub(crate) fn begin_wait(&self) {
        if context::is_caller() {
            self.publish_state(false, cycles::read_nanos());
        }
        self.pool.release_slot(self.shared);
        self.request_help();
    }

    pub(crate) fn end_wait(&self) {
        if context::is_caller() {
            self.get_remote().set_needs_help(false);
            self.pool.take_slot(self.shared);
            self.publish_state(true, cycles::read_nanos());
        }
    }

    /// The index of the worker whose slot this thread uses.
    pub(crate) fn get_slot_index(&self) -> usize {
        let index: usize = self
            .slot_index
            .get()
            .unwrap_or_else(|| self.pool.find_lent_worker(self.shared));
        self.slot_index.set(Some(index));
        index
    }

    /// Ends the pop of `fork`, and returns whether it has been stolen.
    ///
    /// # Safety
    /// The caller has just had `false` from popping `fork`.
    pub(crate) unsafe fn finish_pop(&self, fork: &Fork) -> bool {
        let remote: &Remote = self.get_remote();
        // SAFETY: this function has the same precondition.
        match unsafe { remote.forks.finish_pop(fork) } {
            Popped::Private | Popped::Withdrawn { is_last: false } => false,
            Popped::Withdrawn { is_last: true } => {
                self.sharing.offer_next_fork(self.pool, remote);
                false
            }
            Popped::Stolen => {
                self.was_helped.set(true);
                self.sharing.continue_sharing(self.pool, remote);
                true
            }
            Popped::Published(_) => unreachable!("a caller never suspends"),
        }
    }

    /// Steals a fork that `awaited` has to wait for, and returns its branch. As the caller cannot go on before
    /// that has ended, running it on this stack delays nothing and adds no deadlock.
    pub(crate) fn steal_descendant(
        &self,
        awaited: &Record,
        create_id: impl Fn() -> u64,
    ) -> Option<Task> {
        let mut victims = self.pool.listed(awaited.status.worker().unwrap_or(0));
        victims.find_map(|(index, victim)| {
            if index >= self.pool.config.workers {
                return None;
            }
            if !victim.forks.has_offer() {
                victim.request_forks();
                return None;
            }
            let start = |fork: *const Fork, run: RunBranch| {
                // SAFETY: a thread stays the running one while it has a fork on offer.
                let parent: &Record = unsafe { &*victim.get_fork_owner() };
                // A branch that is forked inside `exclusive` has to inherit that, which needs a worker.
                // SAFETY: `parent` is inside a `join` that cannot end while `steal` holds its lock.
                let is_descendant: bool = !parent.status.excludes(Exclusion::ANY)
                    && unsafe { parent.iter_lineage() }.any(|thread| ptr::eq(thread, awaited));
                is_descendant.then(|| {
                    // SAFETY: the fork's `join` does not return until this branch has finished.
                    let [handle, own] = unsafe {
                        Task::for_caller_branch(create_id(), parent, Fork::bind(fork, run))
                    };
                    own.fork.set(fork.cast());
                    own.status.set_worker(self.shared.index);
                    // SAFETY: this is inside `steal`, and the fork keeps the handle until the region is removed.
                    unsafe { parent.add_branch(&handle, |base| Fork::has_thread(base)) };
                    (handle, own)
                })
            };
            victim.forks.steal(start)
        })
    }

    /// Runs and ends a `branch` from [`steal_descendant`](Self::steal_descendant), on top of `waiter`.
    ///
    /// # Safety
    /// `branch` has not run, and is the calling thread's record during this call.
    pub(crate) unsafe fn run_branch(&self, branch: &Task, waiter: &Record) {
        let switch_to = |thread: &Record| {
            self.get_remote().set_caller_thread(thread);
            // The other thread may have taken the request.
            self.get_remote().requests.raise(Requests::ALERT);
        };
        switch_to(branch);
        self.shared.threads.lock().push(branch.clone());
        // SAFETY: the steal made this its runner, and it has no fork left when it has run.
        unsafe {
            branch.run(None);
            branch.destroy_locals();
        }
        self.shared.threads.lock().pop();
        switch_to(waiter);
        finish_fork(branch);
        schedule(branch.life.end());
    }
}

impl Drop for Caller {
    fn drop(&mut self) {
        // In the child of a `fork`, the pool's locks may be held for ever.
        if !self.pool.is_orphaned() {
            self.pool.unregister_caller(self.shared);
        }
    }
}
