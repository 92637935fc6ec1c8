//! Does a new thread start here, or on which worker?
//!
//! A started thread stays on its worker, so where it starts matters. A worker passes a new thread on
//! rather than start it among more residents than another has, and for the same reason is slow to
//! steal. Both give way to keeping workers busy: any thread can be stolen after a delay.

use std::cell::Cell;

use super::tuning::{CANDIDATES, STEAL_DELAY};
use crate::scheduler::time::Moment;

/// Whether a worker's kernel thread is there to take new threads. Only one that the user provides,
/// as for a rayon pool, can be anything but here.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Presence {
    #[default]
    Here,
    /// It has not started, and may never.
    Expected,
    /// It has left, will not come, or is a lender in its own code.
    Away,
}

/// What placement knows of another worker.
#[derive(Clone, Copy, Default)]
pub(crate) struct Load {
    pub(crate) presence: Presence,
    pub(crate) residents: usize,
    /// The threads that were passed to it, and have not started.
    pub(crate) placed: usize,
    /// It is not looking for work.
    pub(crate) is_busy: bool,
    pub(crate) is_running: bool,
}

/// Which of a victim's new threads a thief is considering.
#[derive(Clone, Copy)]
pub(crate) enum Waiting {
    /// This many that were spawned there. They count towards the victim's load.
    Spawned(usize),
    /// Those that were passed to it.
    Placed,
}

pub(crate) struct Placement {
    index: usize,
    workers: usize,
    next_candidate: Cell<usize>,
    /// The residents here just before the last new thread started.
    residents_before: Cell<usize>,
    delay: Cell<Option<Delay>>,
    /// The residents here when that last applied to a thread.
    residents_at_delay: Cell<usize>,
    /// Until when a worker that has not started is taken to be about to.
    expects_until: Moment,
}

/// A spell of leaving threads to their worker. After each [`STEAL_DELAY`] the thief may take twice as
/// many as after the last, so a short hold-up costs little balance and a long one little time.
#[derive(Clone, Copy)]
struct Delay {
    until: Moment,
    allowed: usize,
    next_allowed: usize,
}

impl Placement {
    pub(crate) fn new(index: usize, workers: usize, now: Moment) -> Self {
        Self {
            index,
            workers,
            next_candidate: Cell::new(0),
            residents_before: Cell::new(0),
            delay: Cell::new(None),
            residents_at_delay: Cell::new(0),
            expects_until: now.after(STEAL_DELAY),
        }
    }

    /// Notes that a new thread starts here, among that many `residents`.
    pub(crate) fn note_start(&self, residents: usize) {
        self.residents_before.set(residents);
    }

    /// Notes a look that stole nothing. If this worker has more room than when the delay last applied,
    /// the threads that it was about have gone or are on their way, and the next get one of their own.
    pub(crate) fn note_vain_look(&self, residents: usize) {
        if residents < self.residents_at_delay.get() {
            self.delay.set(None);
        }
    }

    /// Resets the steal delay, so that one long-lived thread does not keep this worker from stealing.
    pub(crate) fn reset_delay(&self, residents: usize) {
        if self.delay.take().is_some() {
            self.note_start(residents);
        }
    }

    /// Whether the last new thread seems to have stayed, as the next then probably will.
    fn is_filling_up(&self, residents: usize) -> bool {
        residents > self.residents_before.get()
    }

    /// The first threads of a pool often come before its last workers, and have to spread as well.
    fn counts_on(&self, other: &Load, now: impl Fn() -> Moment) -> bool {
        other.presence == Presence::Here
            || other.presence == Presence::Expected && now() < self.expects_until
    }

    /// A better home for a new thread than this worker, with its `residents`.
    pub(crate) fn roomier(
        &self,
        residents: usize,
        load_of: impl Fn(usize) -> Load,
        now: impl Fn() -> Moment,
    ) -> Option<usize> {
        let first = self.next_candidate.get();
        self.next_candidate.set((first + CANDIDATES) % self.workers);
        let candidates =
            (first..first + CANDIDATES.min(self.workers)).map(|worker| worker % self.workers);
        // A worker that is running a thread makes this one wait, so it has to be a clearly better home.
        let (threads, worker) = (candidates.filter(|&worker| worker != self.index))
            .map(|worker| (load_of(worker), worker))
            .filter(|(load, _)| {
                self.counts_on(load, &now) && (!load.is_running || self.is_filling_up(residents))
            })
            .map(|(load, worker)| {
                (
                    load.residents + load.placed + usize::from(load.is_running),
                    worker,
                )
            })
            .min()?;
        (threads < residents).then_some(worker)
    }

    /// Whether a thief with that many `residents` leaves the new threads of `victim` where they are for now.
    pub(crate) fn defers_to(
        &self,
        residents: usize,
        victim: Load,
        waiting: Waiting,
        now: impl Fn() -> Moment,
    ) -> bool {
        if !self.counts_on(&victim, &now) {
            return false;
        }
        let (share, were_placed) = match waiting {
            Waiting::Spawned(threads) => (threads.div_ceil(self.workers), false),
            // Their worker is on its way to them.
            Waiting::Placed if !victim.is_busy => return true,
            Waiting::Placed => (1, true),
        };
        // The thread that is running there may be the spawner, which is likely to wait next.
        if residents < victim.residents.saturating_sub(usize::from(victim.is_busy)) + share {
            self.delay.set(None);
            return false;
        }
        if !(were_placed || self.is_filling_up(residents)) {
            return false;
        }
        let now = now();
        let until = now.after(STEAL_DELAY);
        let delay = match self.delay.get() {
            None => Delay {
                until,
                allowed: 0,
                next_allowed: 1,
            },
            Some(over) if over.allowed == 0 && now >= over.until => Delay {
                until,
                allowed: over.next_allowed,
                next_allowed: over.next_allowed.saturating_mul(2),
            },
            Some(delay) => delay,
        };
        self.residents_at_delay.set(residents);
        self.delay.set(Some(Delay {
            allowed: delay.allowed.saturating_sub(1),
            ..delay
        }));
        delay.allowed == 0
    }
}
