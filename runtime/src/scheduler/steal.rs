//! Taking work from other workers.

use std::task::Poll;

use super::heuristics::tuning::MOST_STALE;
use super::heuristics::{Counted, Theft, Waiting};
use super::inspect::Event;
use super::pool::Remote;
use super::queue::Fork;
use super::time::Moment;
use super::worker::Worker;
use crate::sys::barrier;
use crate::task::{Priority, Record, Runnable};

impl Worker {
    /// One poll of a search. It strikes off the roster those that it visits in vain.
    pub(super) fn steal_any(&self, now: Moment) -> Option<Runnable> {
        let pool = self.pool();
        let strike = |from: usize, victim: &Remote| {
            let is_worth_a_visit = || victim.is_worth_a_visit(pool.priorities());
            pool.idle.roster.strike(from, is_worth_a_visit);
        };
        let mut priorities = pool.priorities().iter();
        let stolen =
            priorities.find_map(|&priority| self.steal_or(priority, Theft::Patient, now, strike));
        if stolen.is_none() {
            self.placement.note_vain_look(self.remote().residents());
        }
        stolen
    }

    pub(super) fn steal(&self, priority: Priority, theft: Theft, now: Moment) -> Option<Runnable> {
        self.steal_or(priority, theft, now, |_, _| ())
    }

    /// Tries the other workers for a branch, and then for a thread. Each that has neither is asked for
    /// branches, or if that has been done or is not wanted, shown to `in_vain`.
    fn steal_or(
        &self,
        priority: Priority,
        theft: Theft,
        now: Moment,
        in_vain: impl Fn(usize, &Remote),
    ) -> Option<Runnable> {
        let wants_branches = theft == Theft::Urgent || self.backoff.wants_branches(now);
        let has_slot: bool = theft == Theft::Urgent || self.has_slot();
        let branch = |(from, victim): (usize, &Remote)| {
            (has_slot || victim.needs_help()).then_some(())?;
            Some((self.steal_branch(victim, priority, now)?, from))
        };
        let thread = |(from, victim)| {
            let is_worker: bool = from < self.pool().config.workers;
            let thread = is_worker
                .then(|| self.steal_thread(from, victim, priority, theft, now))
                .flatten();
            if thread.is_none() {
                if wants_branches && has_slot && victim.request_forks() {
                    self.backoff.note_work();
                } else {
                    in_vain(from, victim);
                }
            }
            Some((thread?, from))
        };
        let stolen = wants_branches.then(|| self.victims().find_map(branch));
        let (stolen, from) = (stolen.flatten()).or_else(|| self.victims().find_map(thread))?;
        Some(self.note_stolen(stolen, from))
    }

    /// The other workers on the roster, from the last victim on.
    fn victims(&self) -> impl Iterator<Item = (usize, &Remote)> {
        let listed = self.pool().listed(self.backoff.favourite());
        listed.filter(|&(other, _)| other != self.index)
    }

    /// Takes a fork that the last victim has on offer.
    #[inline]
    pub(super) fn steal_from_favourite(&self, now: Moment) -> Option<Runnable> {
        let from = self.backoff.favourite();
        let victim: &Remote = self.pool().get_remote(from)?;
        let is_wanted =
            victim.forks.has_offer() && self.backoff.wants_branches(now) && self.has_slot();
        Some(self.note_stolen(is_wanted.then(|| self.steal_fork(victim, now))??, from))
    }

    fn note_stolen(&self, thread: Runnable, from: usize) -> Runnable {
        self.remote().counters.steals.increment();
        self.backoff.set_favourite(from);
        thread.status.move_to(self.index);
        self.observe(&thread, Event::Stolen { from });
        thread
    }

    /// Takes the oldest branch of `victim`, which is the largest.
    fn steal_branch(&self, victim: &Remote, priority: Priority, now: Moment) -> Option<Runnable> {
        let published = &victim.queues(priority).branches;
        victim.offers_branch(priority).then_some(())?;
        let fork =
            || (victim.running_priority() == priority).then(|| self.steal_fork(victim, now))?;
        self.take_branch(|| published.steal()).or_else(fork)
    }

    fn steal_fork(&self, victim: &Remote, now: Moment) -> Option<Runnable> {
        let branch = self.throttle.may_start().then(|| {
            victim.forks.steal(|fork, run| {
                // SAFETY: a thread stays the running one while it has a fork on offer.
                let parent: &Record = unsafe { &*victim.get_fork_owner() };
                let [handle, own] = self.new_branch(parent, fork, run);
                own.fork.set(fork.cast());
                // SAFETY: `handle` is the other reference, and nobody has it yet.
                let own: Runnable = unsafe { own.claim_as_owner() }
                    .ok()
                    .expect("nobody else knows of the thread");
                own.status.set_worker(self.index);
                // SAFETY: this is inside `steal`, and the fork keeps the handle until the region is removed.
                unsafe { parent.add_branch(&handle, |base| Fork::has_thread(base)) };
                Some((handle, own))
            })
        })??;
        self.throttle.note_start();
        self.keep_sharing();
        self.backoff.note_branch_theft(now, Moment::now());
        if !self.pool().can_raid {
            victim.request_forks();
        }
        Some(branch)
    }

    fn steal_thread(
        &self,
        from: usize,
        victim: &Remote,
        priority: Priority,
        theft: Theft,
        now: Moment,
    ) -> Option<Runnable> {
        let (queues, backoff, key) = (victim.queues(priority), &self.backoff, (from, priority));
        let is_urgent = theft == Theft::Urgent;
        let has_waited =
            |counted: Counted, count: u32| backoff.is_unchanged(key, counted, count) || is_urgent;
        let switches = || victim.switches() as u32;
        let residents = self.remote().residents();
        let has_room = |waiting: Waiting| {
            let defers = !is_urgent
                && self
                    .placement
                    .defers_to(residents, victim.load(), waiting, Moment::now);
            if defers {
                backoff.note_work();
            }
            !defers
        };

        // Its oldest spawned thread, or else one that was passed to it.
        let mut thread = None;
        if (is_urgent || !backoff.leaves_to_owner(key, now))
            && has_waited(Counted::ThreadRefills, queues.threads.refills())
            && let spawned @ 1.. = queues.threads.len()
            && has_room(Waiting::Spawned(spawned))
        {
            let mut tries = 0..MOST_STALE;
            thread = self.claim_first(|| tries.next().and_then(|_| queues.threads.steal()));
            if thread.is_none() && tries.is_empty() {
                backoff.note_stale(key, switches(), now);
            }
        }
        if thread.is_none() && queues.placed.len() > 0 && has_room(Waiting::Placed) {
            thread = self.claim_first(|| queues.placed.pop());
        }
        if thread.is_some() {
            self.placement.note_start(residents);
        }
        if thread.is_some() || !self.pool().config.migrate {
            return thread;
        }
        // Where threads migrate, a ready one: if it has more than this worker, besides the one that it
        // is about to run.
        let is_stuck = has_waited(Counted::Switches, switches());
        let here = self.remote().queues(priority).ready.movable();
        (queues.ready.movable() > here + usize::from(!is_stuck)).then(|| queues.ready.steal())?
    }

    /// Asks the other workers for branches. Returns whether one that had to be asked has some.
    pub(super) fn ask_all_for_branches(&self) -> bool {
        let asked = self.victims().filter(|(_, other)| other.request_forks());
        asked.filter(|(_, other)| other.forks.has_private()).count() > 0
    }

    /// Whether there is work for one more worker. If not, all the others have been asked for branches.
    pub(super) fn finds_more_work(&self) -> bool {
        let pool = self.pool();
        let has_free_slot: bool = pool.idle.has_free_slot();
        self.victims().any(|(_, other)| {
            other.request_forks();
            pool.has_work_at(other, has_free_slot)
        }) || pool.has_work_at(self.remote(), has_free_slot)
            || pool.has_any_injected()
    }

    /// Whether this worker, which is awake, may steal branches: not if callers have taken its slot.
    #[inline]
    pub(super) fn has_slot(&self) -> bool {
        !self.pool().is_surplus(self.index)
    }

    pub(super) fn steal_from_waiting_caller(&self) -> Option<Runnable> {
        let (from, victim) = self.pool().find_waiting_caller()?;
        Some(self.note_stolen(self.steal_fork(victim, Moment::now())?, from))
    }

    /// Raids a worker that has not answered a request, and takes its oldest branch. A private fork is
    /// pushed with no fence, so a raid does not trust the roster.
    pub(super) fn steal_by_raid(&self, now: Moment) -> Option<Runnable> {
        if !self.throttle.may_start()
            || !self.backoff.wants_branches(now)
            || !self.has_slot()
            || !self.has_barrier()
        {
            return None;
        }
        (self
            .pool()
            .iter_fork_owners(self.index, self.backoff.favourite()))
        .filter(|(_, victim)| victim.may_hide_branches())
        .find_map(|(from, victim)| {
            victim.forks.raid();
            self.pool().idle.note_queued(from);
            Some(self.note_stolen(self.steal_fork(victim, Moment::now())?, from))
        })
    }

    /// Whether the barrier that a raid needs works. It is requested once another worker has forked,
    /// and until the answer comes this one only naps, so that it tries again.
    fn has_barrier(&self) -> bool {
        if !barrier::is_ready()
            && (self.pool().iter_fork_owners(self.index, 0))
                .any(|(_, other)| !other.forks.is_empty())
            && barrier::request() != Poll::Ready(false)
        {
            self.backoff.note_work();
        }
        barrier::is_ready()
    }
}
