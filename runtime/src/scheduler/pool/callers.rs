//! The half of each [caller](crate::scheduler::caller) that other kernel threads may touch, and the monitor.
//!
//! A call that starts out private may turn out to be long, in a leaf that makes no runtime call. So the
//! ticker's kernel thread *monitors* a caller: it polls its [`CallState`], and shares a call that has lasted.
//!
//! | State | Age | [`Pool::poll_callers`] |
//! |---|---|---|
//! | in a call | `WAKE_THRESHOLD_NS` | shares the call |
//! | in a call | a time slice | raises `FORKED`, and clears `MONITORED` |
//! | between calls, or waiting | `SLOT_LEASE_NS` | releases the slot |
//! | between calls, or waiting | `MONITOR_TIMEOUT_NS` | clears `MONITORED` |
//!
//! **Every state is polled.** The caller swaps in each new state with `MONITORED` set, and requests a poll if
//! the old one lacked it. The monitor clears the flag only by a compare-and-swap on the state that it has
//! served, and polls for as long as any caller has it. So an idle process has no wake-ups.

use std::sync::{Arc, OnceLock};

use crossbeam_utils::CachePadded;

use super::{Pool, Remote};
use crate::primitive::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::primitive::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use crate::scheduler::heuristics::tuning::{
    MONITOR_PERIOD, MONITOR_TIMEOUT_NS, SLOT_LEASE_NS, WAKE_THRESHOLD_NS,
};
use crate::scheduler::queue::Queues;
use crate::scheduler::requests::Requests;
use crate::scheduler::time::Moment;
use crate::sys::{cycles, lock::Mutex};
use crate::task::{Priority, Registry, Task};

/// OS threads beyond this many hand their calls to the workers.
pub(super) const MAX_CALLERS: usize = 1024;

const MONITORED: u64 = 1 << 0;
const IN_CALL: u64 = 1 << 1;
const TIME_SHIFT: u32 = 2;

/// Whether a caller is in a call, since when, and whether the monitor knows.
#[derive(Default)]
pub(crate) struct CallState(AtomicU64);

impl CallState {
    /// Returns whether the caller has to request a poll.
    #[inline]
    #[must_use]
    pub(crate) fn publish(&self, is_in_call: bool, now: u64) -> bool {
        let state: u64 = now << TIME_SHIFT | if is_in_call { IN_CALL } else { 0 } | MONITORED;
        self.0.swap(state, AcqRel) & MONITORED == 0
    }

    /// Shows `serve` whether the caller is in a call, and the time of that state. `serve` returns whether it
    /// needs to see that state again. This returns whether another poll is due.
    pub(crate) fn poll(&self, serve: impl FnOnce(bool, u64) -> bool) -> bool {
        let state: u64 = self.0.load(Acquire);
        state & MONITORED != 0
            && (serve(state & IN_CALL != 0, state >> TIME_SHIFT)
                || (self
                    .0
                    .compare_exchange(state, state & !MONITORED, Relaxed, Relaxed))
                .is_err())
    }
}

pub(crate) struct CallerRemote {
    /// Only its forks, requests and hints are in use.
    pub(crate) remote: Remote,
    /// It follows those of the workers.
    pub(crate) index: usize,
    pub(crate) state: CachePadded<CallState>,
    has_slot: AtomicBool,
    /// For dumps: the OS thread's record, and then those of the branches that run on top of it.
    pub(crate) threads: Mutex<Vec<Task>>,
}

impl CallerRemote {
    #[inline]
    pub(crate) fn has_slot(&self) -> bool {
        self.has_slot.load(Relaxed)
    }
}

/// It only grows, so that thieves need no lock. An OS thread that exits leaves its entry to the next.
pub(super) struct Callers {
    entries: Box<[OnceLock<Box<CallerRemote>>]>,
    count: AtomicUsize,
    free_indices: Mutex<Vec<usize>>,
}

impl Callers {
    pub(super) fn new(capacity: usize) -> Self {
        Self {
            entries: (0..capacity).map(|_| OnceLock::new()).collect(),
            count: AtomicUsize::new(0),
            free_indices: Mutex::default(),
        }
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &CallerRemote> + Clone {
        self.entries[..self.count.load(Acquire)]
            .iter()
            .filter_map(|entry| Some(&**entry.get()?))
    }

    pub(super) fn iter_remotes(&self) -> impl Iterator<Item = (usize, &Remote)> {
        self.iter().map(|caller| (caller.index, &caller.remote))
    }
}

impl Pool {
    /// The worker or the caller with that index. A caller that is just being added may be missed.
    #[inline]
    pub(crate) fn get_remote(&self, index: usize) -> Option<&Remote> {
        let get_caller = || {
            Some(
                &self
                    .callers
                    .entries
                    .get(index - self.remotes.len())?
                    .get()?
                    .remote,
            )
        };
        self.remotes.get(index).or_else(get_caller)
    }

    /// Gives the calling OS thread an entry, unless there is none left.
    pub(crate) fn register_caller(self: &Arc<Self>) -> Option<&CallerRemote> {
        let (callers, workers) = (&self.callers, self.remotes.len());
        let mut free_indices = callers.free_indices.lock();
        let count: usize = callers.count.load(Relaxed);
        let index: usize = free_indices.pop().unwrap_or(workers + count);
        let caller: &CallerRemote = callers.entries.get(index - workers)?.get_or_init(|| {
            let config = &self.config;
            let create_queues = |_| Queues::new(config.policy, config.slice(), false).share();
            let registry: Arc<Registry> = self.injected_records.clone();
            Box::new(CallerRemote {
                remote: Remote::new(
                    config,
                    Priority::ALL.map(create_queues),
                    Arc::default(),
                    registry,
                )
                .into_caller(),
                index,
                state: CachePadded::default(),
                has_slot: AtomicBool::new(false),
                threads: Mutex::default(),
            })
        });
        self.idle.roster.extend_to(index);
        callers.count.store(count.max(index - workers + 1), Release);
        Some(caller)
    }

    pub(crate) fn unregister_caller(&self, caller: &CallerRemote) {
        self.release_slot(caller);
        caller.threads.lock().clear();
        self.callers.free_indices.lock().push(caller.index);
    }

    /// The threads of the callers that are in a call. Only those have a site.
    pub(super) fn collect_caller_threads(&self) -> Vec<Task> {
        let threads = self
            .callers
            .iter()
            .flat_map(|caller| caller.threads.lock().clone());
        threads
            .filter(|thread| thread.status.site().is_some())
            .collect()
    }

    /// Counts `caller` as using a core, so that one worker fewer steals branches.
    #[inline]
    pub(crate) fn take_slot(&self, caller: &CallerRemote) {
        if !caller.has_slot() && !caller.has_slot.swap(true, Relaxed) {
            self.idle.take_slot();
        }
    }

    #[inline]
    pub(crate) fn release_slot(&self, caller: &CallerRemote) {
        if caller.has_slot() && caller.has_slot.swap(false, Relaxed) {
            self.idle.release_slot(|| self.has_stealable_work());
        }
    }

    /// Lets the workers take the forks of the current call, and wakes one if a slot is free. Returns whether it did.
    pub(crate) fn share_call(&self, caller: &CallerRemote) -> bool {
        self.take_slot(caller);
        caller.remote.set_private(false);
        if !caller.remote.requests.has(Requests::SHARE) {
            caller.remote.requests.raise(Requests::SHARE);
        }
        self.idle.notify_branches(caller.index)
    }

    /// One poll of the monitor. Returns when the next is due.
    pub(super) fn poll_callers(&self) -> Moment {
        let poll = |caller: &&CallerRemote| {
            caller.state.poll(|is_in_call, since| {
                // The clock may differ between cores. Going back counts as a long time, which is safe.
                self.serve_caller(caller, is_in_call, cycles::read_nanos().wrapping_sub(since))
            })
        };
        match self.callers.iter().filter(poll).count() {
            0 => Moment::NEVER,
            _ => Moment::now().after(MONITOR_PERIOD),
        }
    }

    /// Acts on a state that is `age` nanoseconds old, and returns whether it needs another poll.
    fn serve_caller(&self, caller: &CallerRemote, is_in_call: bool, age: u64) -> bool {
        if !is_in_call {
            if age >= SLOT_LEASE_NS {
                self.release_slot(caller);
            }
            return age < MONITOR_TIMEOUT_NS;
        }
        if age >= WAKE_THRESHOLD_NS && (caller.remote.is_private() || !caller.has_slot()) {
            self.share_call(caller);
        }
        let is_slice_over: bool = u128::from(age) >= self.config.slice().as_nanos();
        if is_slice_over {
            caller.remote.requests.raise(Requests::FORKED);
        }
        !is_slice_over
    }
}
