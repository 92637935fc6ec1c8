//! The idle counter: who is searching for work, who is asleep, and whom to wake.
//!
//! A worker is *busy*, *searching*, or asleep on its own counting semaphore. A sleeper may be
//! *napping*: it will wake by itself in a moment and search. Every sleeper wakes as a searcher.
//! A busy worker whose thread waits inside `exclusive` is *blocked*. It sleeps in the same way, but
//! stays busy in the counts, and is woken only for what is sent to it.
//!
//! **If there is work that any worker could take, then some worker is searching or napping, or none
//! is asleep.** Both sides keep this by storing, passing a `SeqCst` fence, and then loading:
//!
//! ```text
//! who adds work                         a searcher that stops (to sleep or to run)
//!   push the work                         leave the count of searchers
//!   fence                                 fence
//!   no searcher? wake a sleeper           no other searcher? look at the queues again
//! ```
//!
//! One of the two fences comes first. If it is the left one, the searcher's second look finds the
//! work, and it searches on or wakes a successor. If it is the right one, whoever added the work
//! sees that the searcher has gone. A searcher that leaves to another relies on that one's second
//! look, which comes later still. Work for one particular worker follows the same steps, with its
//! inbox for the queues and its `asleep` flag for the count. The [`Roster`] says which queues to look at.
//!
//! Branches are the exception: a sleeper is woken for them only if the sleepers outnumber the [slots](super::slots)
//! that callers have taken. A caller that releases one follows the steps of a searcher that stops.
//!
//! A waker takes the sleeper off the list and posts its semaphore. The post is counted, so it is not
//! lost if the sleeper has yet to wait. A sleeper that finds it was taken off collects the post.

use std::time::Instant;

use crossbeam_utils::CachePadded;

use super::roster::Roster;
use crate::primitive::atomic::{AtomicBool, AtomicU64, Ordering, fence};
use crate::primitive::{Mutex, Semaphore};
use crate::scheduler::heuristics::tuning::MOST_WAKING;
use crate::scheduler::inspect::wait_or_report_deadlock;

const SEARCHING: u64 = 1;
const NAPPING: u64 = 1 << 16;
const ASLEEP: u64 = 1 << 32;
const LENT: u64 = 1 << 48;

#[inline(always)]
fn count(word: u64, unit: u64) -> usize {
    usize::from((word / unit) as u16)
}

pub(crate) struct Idle {
    /// The three counts. Those of sleepers and nappers change only under the lock of `sleepers`.
    /// Above them is the count of slots that callers have taken. Two threads may update that out of order, so
    /// it is signed.
    counts: CachePadded<AtomicU64>,
    pub(crate) roster: Roster,
    sleepers: Mutex<Sleepers>,
    beds: Box<[CachePadded<Bed>]>,
}

#[derive(Default)]
struct Bed {
    asleep: AtomicBool,
    semaphore: Semaphore,
}

struct Sleeper {
    worker: usize,
    /// What it added to the counts, which is nothing if it is blocked.
    weight: u64,
}

/// The workers that are asleep or blocked, the latest last.
pub(crate) struct Sleepers(Vec<Sleeper>);

impl Sleepers {
    pub(crate) fn blocked(&self) -> impl Iterator<Item = usize> {
        let blocked = self.0.iter().filter(|sleeper| sleeper.weight == 0);
        blocked.map(|sleeper| sleeper.worker)
    }

    pub(crate) fn is_blocked(&self, worker: usize) -> bool {
        self.blocked().any(|blocked| blocked == worker)
    }

    /// Takes off the list the latest that is `wanted`.
    fn take(&mut self, wanted: impl Fn(&Sleeper) -> bool) -> Option<Sleeper> {
        let position = self.0.iter().rposition(wanted)?;
        Some(self.0.remove(position))
    }
}

impl Idle {
    /// All the workers start out busy.
    pub(crate) fn new(workers: usize, max_callers: usize) -> Self {
        Self {
            counts: CachePadded::new(AtomicU64::new(0)),
            roster: Roster::new(workers, max_callers),
            sleepers: Mutex::new(Sleepers(Vec::with_capacity(workers))),
            beds: (0..workers).map(|_| CachePadded::default()).collect(),
        }
    }

    /// About how many workers are not busy.
    pub(crate) fn count(&self) -> usize {
        let word = self.counts.load(Ordering::Relaxed);
        count(word, SEARCHING) + count(word, ASLEEP)
    }

    /// Whether some worker seems to be searching or napping.
    pub(crate) fn is_anyone_looking(&self) -> bool {
        let word = self.counts.load(Ordering::Relaxed);
        count(word, SEARCHING) + count(word, NAPPING) > 0
    }

    /// The sleepers less the slots that callers have taken. If it is negative, too many threads are awake.
    #[inline]
    pub(crate) fn count_free_slots(&self) -> isize {
        let word: u64 = self.counts.load(Ordering::Relaxed);
        count(word, ASLEEP) as isize - count(word, LENT) as i16 as isize
    }

    /// Whether a sleeper may be woken for a branch.
    #[inline]
    pub(crate) fn has_free_slot(&self) -> bool {
        self.count_free_slots() > 0
    }

    pub(crate) fn take_slot(&self) {
        self.counts.fetch_add(LENT, Ordering::Relaxed);
    }

    /// Wakes a sleeper if there are branches that were left for lack of that slot.
    pub(crate) fn release_slot(&self, has_work: impl FnOnce() -> bool) {
        self.counts.fetch_sub(LENT, Ordering::Relaxed);
        fence(Ordering::SeqCst);
        if self.needs_waking(1, true) && self.has_free_slot() && has_work() {
            self.wake_any(1);
        }
    }

    pub(super) fn is_asleep(&self, worker: usize) -> bool {
        self.beds[worker].asleep.load(Ordering::Relaxed)
    }

    /// The worker that has slept the longest but for `skipped_count` others. It is among the last to be woken.
    pub(super) fn find_oldest_sleeper(&self, skipped_count: usize) -> Option<usize> {
        self.inspect(|sleepers| Some(sleepers.0.get(skipped_count)?.worker))
    }

    /// Turns a busy worker into a searcher.
    pub(crate) fn start_searching(&self) {
        self.counts.fetch_add(SEARCHING, Ordering::Relaxed);
    }

    /// Turns a searcher into a busy worker, and wakes a successor if need be. One that `has_slept`
    /// wakes two, so that a pool gets up as a tree and not as a chain.
    pub(crate) fn stop_searching(&self, has_slept: bool, has_shared_work: impl FnOnce() -> bool) {
        self.counts.fetch_sub(SEARCHING, Ordering::Relaxed);
        fence(Ordering::SeqCst);
        let (successors, wanted) = match has_slept {
            true => (2, MOST_WAKING),
            false => (1, 1),
        };
        if self.needs_waking(wanted, true) && has_shared_work() {
            let successor_count: isize = self.count_free_slots().clamp(1, successors);
            (0..successor_count).for_each(|_| self.wake_any(wanted));
        }
    }

    /// Makes sure that work which has just come from outside is found. Its caller is waiting, so a napper
    /// is not enough.
    pub(crate) fn notify_injected(&self) {
        fence(Ordering::SeqCst);
        if self.needs_waking(1, false) {
            self.wake_any(1);
        }
    }

    /// Makes sure that work which has just been queued on `worker` is found. A napper is trusted to find
    /// it, which saves a system call.
    #[inline(always)]
    pub(crate) fn notify_queued(&self, worker: usize) {
        self.note_queued(worker);
        if self.needs_waking(1, true) {
            self.wake_any(1);
        }
    }

    /// As [`notify_queued`](Self::notify_queued), for branches, which need a free slot. Returns whether a
    /// sleeper was due to be woken.
    #[inline(always)]
    pub(crate) fn notify_branches(&self, worker: usize) -> bool {
        self.note_queued(worker);
        let must_wake: bool = self.needs_waking(1, true) && self.has_free_slot();
        if must_wake {
            self.wake_any(1);
        }
        must_wake
    }

    /// Lets searchers find such work, but wakes nobody for it.
    #[inline(always)]
    pub(crate) fn note_queued(&self, worker: usize) {
        fence(Ordering::SeqCst);
        self.roster.list(worker);
    }

    /// Whether there is a sleeper, and fewer than `wanted` are looking.
    #[inline(always)]
    fn needs_waking(&self, wanted: usize, can_wait: bool) -> bool {
        let word = self.counts.load(Ordering::Relaxed);
        let nappers = if can_wait { count(word, NAPPING) } else { 0 };
        count(word, ASLEEP) > 0 && count(word, SEARCHING) + nappers < wanted
    }

    #[cold]
    fn wake_any(&self, wanted: usize) {
        let mut sleepers = self.sleepers.lock();
        if !self.needs_waking(wanted, false) {
            return;
        }
        // The latest sleeper has the warmest cache, and lets the others sleep on.
        if let Some(sleeper) = sleepers.take(|sleeper| sleeper.weight != 0) {
            self.rouse(&sleeper);
            drop(sleepers);
            self.beds[sleeper.worker].semaphore.post();
        }
    }

    /// Makes sure that `worker` finds what has just been sent to it.
    #[inline]
    pub(crate) fn notify_worker(&self, worker: usize) {
        fence(Ordering::SeqCst);
        if self.beds[worker].asleep.load(Ordering::Relaxed) && self.take_off_list(worker) {
            self.beds[worker].semaphore.post();
        }
    }

    fn take_off_list(&self, worker: usize) -> bool {
        let mut sleepers = self.sleepers.lock();
        let sleeper = sleepers.take(|sleeper| sleeper.worker == worker);
        sleeper.inspect(|sleeper| self.rouse(sleeper)).is_some()
    }

    fn rouse(&self, sleeper: &Sleeper) {
        self.beds[sleeper.worker]
            .asleep
            .store(false, Ordering::Relaxed);
        self.counts.fetch_sub(sleeper.weight, Ordering::Relaxed);
    }

    /// Puts a searcher to sleep, and returns with it searching again. In a nap, `until` is so soon that
    /// it can stand in for a searcher.
    ///
    /// `stay_up` is the second look. It must find whatever was sent to this worker, and, if its
    /// argument is true, whatever is shared.
    pub(crate) fn sleep(
        &self,
        worker: usize,
        until: Option<Instant>,
        is_nap: bool,
        stay_up: impl FnOnce(bool) -> bool,
    ) {
        let weight = ASLEEP + if is_nap { NAPPING } else { 0 } - SEARCHING;
        self.lie_down(Sleeper { worker, weight }, until, || {
            stay_up(!self.is_anyone_looking())
        });
    }

    /// Blocks a busy worker. `stay_up` must find whatever was sent to it.
    pub(crate) fn block(
        &self,
        worker: usize,
        until: Option<Instant>,
        stay_up: impl FnOnce() -> bool,
    ) {
        self.lie_down(Sleeper { worker, weight: 0 }, until, stay_up);
    }

    fn lie_down(&self, sleeper: Sleeper, until: Option<Instant>, stay_up: impl FnOnce() -> bool) {
        let Sleeper { worker, weight } = sleeper;
        let bed = &self.beds[worker];
        let mut sleepers = self.sleepers.lock();
        sleepers.0.push(sleeper);
        bed.asleep.store(true, Ordering::Relaxed);
        self.counts.fetch_add(weight, Ordering::Relaxed);
        drop(sleepers);

        fence(Ordering::SeqCst);
        let posted = !stay_up()
            && match until {
                Some(deadline) => bed.semaphore.wait_until(deadline),
                None => {
                    wait_or_report_deadlock(&bed.semaphore, None);
                    true
                }
            };
        if !posted && !self.take_off_list(worker) {
            bed.semaphore.wait();
        }
    }

    /// Calls `inspect` with the sleepers, none of whom gets up meanwhile.
    pub(crate) fn inspect<R>(&self, inspect: impl FnOnce(&Sleepers) -> R) -> R {
        inspect(&self.sleepers.lock())
    }

    /// As [`inspect`](Self::inspect), if every worker is asleep or blocked.
    pub(crate) fn if_all_asleep<R>(&self, inspect: impl FnOnce(&Sleepers) -> R) -> Option<R> {
        self.inspect(|sleepers| (sleepers.0.len() == self.beds.len()).then(|| inspect(sleepers)))
    }
}
