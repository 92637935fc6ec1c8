//! Deciding, at a runtime call, whether the running thread gives way.

use std::cmp::Reverse;

use super::heuristics::tuning::{POLL, SPIN};
use super::heuristics::{Haste, Occasion};
use super::queue::{Cause, QueuePolicy, Queues};
use super::requests::Requests;
use super::time::{Moment, Point};
use super::worker::Worker;
use crate::task::{Exclusion, Priority, Record};

impl Worker {
    /// Whether a [`checkpoint`](Self::checkpoint) has anything to do.
    #[inline(always)]
    pub(crate) fn has_requests(&self, point: Point) -> bool {
        let requests = match point {
            Point::Join => Requests::AT_JOIN & !Requests::SHARE,
            Point::Other => Requests::AT_CALL,
        };
        self.requests().has(requests) || self.pool().config.is_simulated()
    }

    /// Serves the requests to this worker, and says why the running thread should give way, if so.
    pub(crate) fn checkpoint(&self, point: Point) -> Option<Cause> {
        let (pool, requests, thread) = (self.pool(), self.requests(), self.current());
        let ticked = self.take_tick();
        if self.drain_inbox() {
            self.start_slices_if_needed();
            if pool.has_priorities() && pool.config.time_slice.is_some() {
                requests.raise(Requests::URGENT);
            }
        }
        self.slice_timer.note_call(point, requests);
        if thread.status.excludes(Exclusion::ANY) {
            for (is_due, request) in [
                (ticked, Requests::TICK),
                (requests.take(Requests::URGENT), Requests::URGENT),
            ] {
                self.put_off
                    .update(|earlier| if is_due { earlier | request } else { earlier });
            }
            if ticked {
                // The ticker may have given up on this worker, whose timers still fire.
                self.slice_timer.start_by(self.remote().timers.earliest());
            }
            return None;
        }
        let is_outranked = || {
            let priority = thread.status.priority();
            self.has_work_above(priority)
                || self
                    .queues(priority)
                    .ready
                    .with(|ready| ready.outranks(thread))
        };
        let cause = if pool.config.is_simulated() {
            Cause::Yielded
        } else if !(ticked && self.end_slice(thread, point)
            || requests.take(Requests::URGENT) && is_outranked()
            || point == Point::Other && self.is_short_slice_over(thread))
        {
            return None;
        } else if point == Point::Join {
            Cause::SlicedAtJoin
        } else {
            Cause::Sliced
        };
        (!self.panics.may_be_running()).then_some(cause)
    }

    /// Whether the running thread should suspend now, so that the joiner under which it runs can act
    /// on an alert. If it must not, the alert is kept for later.
    pub(crate) fn should_release_joiner(&self) -> bool {
        if !self.requests().take(Requests::ALERT) || self.current().status.runs_under().is_null() {
            return false;
        }
        if self.is_exclusive() {
            self.put_off.update(|earlier| earlier | Requests::ALERT);
        } else if self.pool().config.cooperative || std::thread::panicking() {
            self.requests().raise(Requests::ALERT);
        } else {
            return true;
        }
        false
    }

    /// Tells whether a slice has ended, whether or not a thread is running.
    #[inline]
    pub(super) fn take_tick(&self) -> bool {
        self.requests()
            .take(Requests::TICK)
            .then(|| self.after_slice())
            .is_some()
    }

    #[inline(never)]
    pub(super) fn after_slice(&self) {
        self.fire_timers();
        if self.pool().expedited.len() > 0 {
            self.requests().raise(Requests::CANCELLED);
        }
        self.reserve_starts(Occasion::SliceEnds, self.pool().priorities());
    }

    /// Whether `thread` gives way at this tick. If nothing competes with it, the ticker stops.
    fn end_slice(&self, thread: &Record, point: Point) -> bool {
        let (pool, remote, priority) = (self.pool(), self.remote(), thread.status.priority());
        if pool.config.migrate {
            let ready = &remote.queues(priority).ready;
            let others = pool.candidates(self.index, priority);
            if let Some(worker) =
                self.migration
                    .recipient(remote.switches(), ready.movable(), others)
                && let Some(thread) = ready.steal()
            {
                pool.send(thread, worker);
            }
        }
        let has_branches =
            || !remote.forks.is_empty() || self.queues.iter().any(|queues| queues.branches() > 0);
        if self.has_other_runnable() || point == Point::Other && has_branches() {
            self.slice_timer.start();
            self.charge(thread);
            return self
                .queues(priority)
                .ready
                .with(|ready| ready.is_slice_over(thread));
        }
        self.slice_timer.stop(&remote.requests);
        self.start_slices_if_needed();
        if has_branches() {
            self.slice_timer.note_branches(&remote.requests);
        }
        false
    }

    /// Tells the workers that have threads of their own that none of those here can run.
    pub(super) fn report_starvation(&self) {
        if self.remote().residents() > 0 && self.pool().config.time_slice.is_some() {
            for (_, other) in self.pool().others(self.index, 0) {
                if other.residents() > 0 && !other.requests.has(Requests::STARVING) {
                    other.requests.raise(Requests::STARVING);
                }
            }
        }
    }

    /// Whether `thread` gives way to woken threads, for the sake of a starving worker. It does not if
    /// that would cost it its turn.
    fn is_short_slice_over(&self, thread: &Record) -> bool {
        if !self.requests().has(Requests::STARVING) {
            return false;
        }
        let ready = &self.queues(thread.status.priority()).ready;
        let has_woken = ready.with(|ready| ready.len() > 0 && !ready.has_turn_taker());
        let haste = (self.short_slices).at_call(Moment::now(), self.remote().switches(), has_woken);
        if haste == Haste::Needless {
            self.requests().take(Requests::STARVING);
        }
        haste == Haste::GiveWay
    }

    /// Whether anything but the running thread wants this worker, its private forks aside.
    #[inline]
    pub(super) fn has_other_work(&self) -> bool {
        self.queues(Priority::Normal).has_work()
            || self.requests().has(Requests::ANYWHERE)
            || self.pool().has_priorities() && self.queues.iter().any(Queues::has_work)
    }

    /// Whether this worker would only go idle if its thread waited, while another may end the wait.
    #[inline(always)]
    pub(crate) fn may_spin(&self) -> bool {
        #[inline(never)]
        fn is_free(worker: &Worker) -> bool {
            !worker.has_other_work()
                && worker.remote().forks.is_empty()
                && !worker.pool().config.is_simulated()
        }
        self.pool().config.workers > 1 && is_free(self)
    }

    /// Spins for a moment, unless a request comes, and tells whether `is_over` came true.
    #[inline(always)]
    pub(crate) fn spin_until(&self, is_over: impl Fn() -> bool) -> bool {
        // What it waits for may need this very core.
        self.spin(std::thread::yield_now, is_over)
    }

    /// As [`spin_until`](Self::spin_until), with `relax` between the looks after the first few.
    #[inline(always)]
    pub(super) fn spin(&self, relax: impl Fn(), is_over: impl Fn() -> bool) -> bool {
        let mut start = None;
        while !is_over() {
            let now = Moment::now();
            match now.since(*start.get_or_insert(now)) {
                spun if spun >= SPIN || self.requests().has(Requests::ANYWHERE) => return false,
                spun if spun >= POLL => relax(),
                _ => std::hint::spin_loop(),
            }
        }
        true
    }

    /// Whether any thread waits for the running one's worker.
    pub(super) fn has_other_runnable(&self) -> bool {
        let waits = |&priority: &Priority| {
            let queues = self.queues(priority);
            queues.has_thread()
                || self.fairness.has_stranded(priority, queues.branches())
                || self.pool().has_injected(priority)
        };
        self.requests().has(Requests::INBOX)
            || self.pool().priorities().iter().any(waits)
            || self.pool().find_waiting_caller().is_some()
    }

    /// Starts the ticker now if threads compete for this worker, and otherwise by its first timer.
    #[inline(always)]
    pub(super) fn start_slices_if_needed(&self) {
        #[inline(never)]
        fn reconsider(worker: &Worker) {
            if worker.queues.iter().any(|queues| queues.branches() > 0) {
                worker.slice_timer.note_branches(worker.requests());
            }
            worker
                .slice_timer
                .start_by(match worker.has_other_runnable() {
                    true => Moment::PAST,
                    false => worker.remote().timers.earliest(),
                });
        }
        if !self.slice_timer.is_on() {
            reconsider(self);
        }
    }

    /// Tells a policy that goes by running time how much `thread` has had.
    #[inline]
    pub(super) fn charge(&self, thread: &Record) {
        if self.pool().config.policy.keeps_accounts() {
            let ran = self.slice_timer.lap(Moment::now());
            self.queues(thread.status.priority())
                .ready
                .with(|ready| ready.charge(thread, ran));
        }
    }

    /// Has the running thread give way at its next runtime call, if `ready` outranks it.
    #[inline]
    pub(super) fn preempt_for(&self, ready: &Record) {
        let rank = |thread: &Record| (thread.status.priority(), Reverse(thread.status.level()));
        if self.pool().config.time_slice.is_some() && rank(ready) > rank(self.current()) {
            self.requests().raise(Requests::URGENT);
        }
    }

    /// Whether this worker could be running something more urgent than `priority`.
    #[inline]
    pub(super) fn has_work_above(&self, priority: Priority) -> bool {
        let mut higher = self
            .pool()
            .priorities()
            .iter()
            .filter(|&&other| other > priority);
        higher.any(|&other| self.queues(other).has_work() || self.pool().offers(other, true))
    }
}
