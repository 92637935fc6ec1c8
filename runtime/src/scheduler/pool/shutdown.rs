//! Knowing when a pool is finished, and ending it.
//!
//! Once the pool is *draining*, the last worker to fall asleep checks whether it is *quiescent*:
//! every worker asleep or blocked, with no work, timer or self-ending wait. If so, no thread can run again
//! without help from outside, and either none is left or those that are have stalled.
//!
//! Workers leave only when **every thread that was spawned has finished**, which is checked under
//! the lock that a spawn from outside takes. Finishes are summed before spawns, and a thread is counted
//! before it can finish, so equal sums mean that no thread was alive in between to spawn another.

use super::Pool;
use super::idle::Sleepers;
use super::remote::Remote;
use crate::primitive::atomic::{AtomicBool, AtomicUsize, Ordering};
use crate::primitive::{SpinGuard, SpinLock};
use crate::scheduler::inspect::Dump;
use crate::scheduler::requests::Requests;
use crate::scheduler::time::Moment;
use crate::sys;
use crate::task::{Alerts, Cancelled, Record, RunList, Runnable, WaitList};

#[derive(Default)]
pub(super) struct Shutdown {
    draining: AtomicBool,
    over: AtomicBool,
    /// How many threads have come from outside.
    gate: SpinLock<u64>,
    /// How many threads are in a wait that [is pending](crate::task::Reason::is_pending).
    pending: AtomicUsize,
    report: SpinLock<Report>,
}

/// How the shutdown went, for whoever waits for it.
#[derive(Default)]
pub(crate) struct Report {
    /// The threads that stalled.
    pub(crate) stalled: Option<Dump>,
    /// Some cannot be unwound, so the workers stay until they are woken from outside.
    pub(crate) abandoned: bool,
    pub(crate) complete: bool,
    pub(crate) waiters: WaitList<()>,
}

impl Shutdown {
    fn is_over(&self) -> bool {
        self.over.load(Ordering::Acquire)
    }

    /// Counts a thread from outside, unless the workers are leaving.
    pub(super) fn admit(&self) -> bool {
        let mut admitted = self.gate.lock();
        let open = !self.is_over();
        *admitted += u64::from(open);
        open
    }

    pub(super) fn admitted(&self) -> u64 {
        *self.gate.lock()
    }
}

impl Pool {
    pub(crate) fn is_over(&self) -> bool {
        self.shutdown.is_over()
    }

    /// Keeps the pool from counting as stalled for as long as `wait` takes.
    pub(crate) fn while_pending(&self, wait: impl FnOnce()) {
        self.shutdown.pending.fetch_add(1, Ordering::Relaxed);
        wait();
        self.shutdown.pending.fetch_sub(1, Ordering::Relaxed);
    }

    /// Has the workers leave once every thread has finished.
    pub(crate) fn drain(&self) {
        self.shutdown.draining.store(true, Ordering::Relaxed);
        // Worker 0 either has yet to fall asleep, and will see the flag, or is woken to try again.
        self.idle.notify_worker(0);
    }

    pub(crate) fn shutdown_report(&self) -> SpinGuard<'_, Report> {
        self.shutdown.report.lock()
    }

    /// Called by a worker that is about to sleep. Returns whether it should stay up after all, and the
    /// threads that it has to schedule.
    pub(crate) fn wind_down(&self) -> (bool, RunList) {
        let judge = |sleepers: &Sleepers| self.is_quiescent(sleepers).then(|| self.judge(sleepers));
        let verdict = self
            .shutdown
            .draining
            .load(Ordering::Relaxed)
            .then(|| self.idle.if_all_asleep(judge));
        match verdict.flatten().flatten() {
            None | Some(Verdict::Moving) => (false, RunList::new()),
            Some(Verdict::Finished) => (true, self.dismiss()),
            Some(Verdict::Unwinding(threads)) => (true, threads),
            Some(Verdict::Stuck) => (false, self.complete_report(true)),
        }
    }

    fn is_quiescent(&self, sleepers: &Sleepers) -> bool {
        let is_quiet = |remote: &Remote| {
            !remote.requests.has(Requests::INBOX) && remote.timers.earliest() == Moment::NEVER
        };
        // A thread that is held up cannot leave the count, so then `judge` goes by the records.
        (self.shutdown.pending.load(Ordering::Relaxed) == 0 || sleepers.blocked().next().is_some())
            && (self.is_all_blocked(sleepers) || !self.has_shared_work(true))
            && self.remotes.iter().all(is_quiet)
    }

    fn judge(&self, sleepers: &Sleepers) -> Verdict {
        let admitted = self.shutdown.gate.lock();
        let finished = self.finished();
        let alive = self.total(|counters| &counters.spawned) + *admitted - finished;
        if alive == 0 {
            self.shutdown.over.store(true, Ordering::Release);
            return Verdict::Finished;
        }
        drop(admitted);

        let mut victims = sleepers
            .blocked()
            .map(|worker| self.break_deadlock(worker, sleepers));
        if let Some(victim) = victims.find(|victim| !victim.is_empty()) {
            return Verdict::Unwinding(victim);
        }

        let cannot_run = |thread: &Record| match thread.parker.is_parked() {
            true => !thread.status.reason().is_pending(),
            false => self.is_held_up(thread, sleepers),
        };
        let dump = self.dump();
        // The count alone would not do: one that comes from outside meanwhile is held up too, if every
        // worker is blocked, and would make up for a thread that can go on.
        let (mut waiting, mut is_moving): (u64, bool) = (0, false);
        for registry in self.registries() {
            registry.visit(|thread| match cannot_run(thread) {
                true => waiting += 1,
                false => is_moving |= thread.life.is_started(),
            });
        }
        // Any other thread is on its way from outside, and will wake a worker for it.
        if is_moving || waiting != alive {
            return Verdict::Moving;
        }
        // A walk takes the loader's lock, which the child of a `fork` may have inherited held.
        let dump = match sys::process_fork::generation() {
            0 => dump.with_backtraces(),
            _ => dump,
        };
        let mut threads = RunList::new();
        let mut stuck = 0;
        for registry in self.registries() {
            registry.visit(|thread| {
                if Cancelled::UNWINDS && thread.parker.alert_if_parked(Alerts::CANCEL) {
                    // SAFETY: the alert won the parker.
                    threads.push(unsafe { Runnable::from_record(thread.into()) });
                } else {
                    stuck += u64::from(cannot_run(thread));
                }
            });
        }
        // A thread has been woken from outside since the dump, so giving up on it would be wrong.
        if threads.is_empty() && stuck != alive {
            return Verdict::Moving;
        }
        let mut report = self.shutdown.report.lock();
        match &mut report.stalled {
            Some(earlier) => earlier.merge(dump),
            None => report.stalled = Some(dump),
        }
        if threads.is_empty() {
            Verdict::Stuck
        } else {
            Verdict::Unwinding(threads)
        }
    }

    /// Sends away the workers of a pool that has no thread, and never will. Returns who waited for that.
    pub(crate) fn dismiss(&self) -> RunList {
        self.shutdown.over.store(true, Ordering::Release);
        (0..self.remotes.len()).for_each(|worker| self.idle.notify_worker(worker));
        self.ticker.dismiss();
        self.complete_report(false)
    }

    fn complete_report(&self, abandoned: bool) -> RunList {
        let mut report = self.shutdown.report.lock();
        report.complete = true;
        report.abandoned = abandoned;
        report.waiters.wake_all()
    }
}

enum Verdict {
    Finished,
    Moving,
    /// These threads had stalled, and are now cancelled; or this one's wait has failed as a deadlock.
    Unwinding(RunList),
    /// The threads that are left cannot be cancelled.
    Stuck,
}
