//! What does a worker with nothing to run do next? And a plain OS thread that waits for one?

use std::cell::Cell;
use std::time::Duration;

use super::tuning::{
    EXTERNAL_SPIN, EXTERNAL_SPIN_DEADLINE, EXTERNAL_YIELD, LONGEST_SEARCH, POLL, RAID_AFTER, SEARCH,
};
use crate::scheduler::time::Moment;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Step {
    /// Look at the offers of one worker, which costs it nothing.
    Glance,
    /// The kernel often wakes a thread on the core of the one that is spinning for it.
    YieldCpu,
    Steal,
    Raid,
    Sleep,
}

/// One spell of looking for work, from when a worker runs out or wakes until it sleeps. It tries to
/// steal once each [`POLL`], raids once, and spins in between.
pub(crate) struct Search {
    start: Moment,
    /// With none, it tries to steal once.
    patience: Duration,
    next_poll: Duration,
    polls: u32,
    /// A steal has just failed, and the steps that follow from that are due.
    has_polled: bool,
    may_raid: bool,
}

impl Search {
    pub(crate) fn new(now: Moment, patience: Duration, may_raid: bool) -> Self {
        Self {
            start: now,
            patience,
            next_poll: Duration::ZERO,
            polls: 0,
            has_polled: false,
            may_raid,
        }
    }

    /// The next step, given that the last found nothing.
    pub(crate) fn step(&mut self, now: Moment) -> Step {
        let elapsed = now.since(self.start);
        if !self.has_polled {
            if elapsed < self.next_poll {
                return Step::Glance;
            }
            (self.has_polled, self.next_poll) = (true, elapsed + POLL);
            self.polls += 1;
            return Step::Steal;
        }
        if self.patience.is_zero() {
            return Step::Sleep;
        }
        // A thread is stolen only at the second look, however long the first took.
        let is_over = elapsed >= self.patience && self.polls > 1;
        if (elapsed >= RAID_AFTER || is_over) && std::mem::take(&mut self.may_raid) {
            return Step::Raid;
        }
        self.has_polled = false;
        match (is_over, self.polls) {
            (true, _) => Step::Sleep,
            (false, 1) => Step::Glance,
            (false, _) => Step::YieldCpu,
        }
    }
}

/// For how long a worker searches. A sleep that was over at once was not worth its wake-up, which
/// can take the waker longer than a search. The two would then keep missing each other.
#[derive(Default)]
pub(crate) struct Patience(Cell<Duration>);

impl Patience {
    pub(crate) fn get(&self) -> Duration {
        self.0.get().max(SEARCH)
    }

    /// Notes that it was woken after having `slept`.
    pub(crate) fn note_wake(&self, slept: Duration) {
        let longer = (self.get() * 2).min(LONGEST_SEARCH);
        self.0.set(if slept < LONGEST_SEARCH {
            longer
        } else {
            SEARCH
        });
    }
}

/// For how long a plain OS thread keeps yielding its core while it waits for a job. The time for which
/// a worker had that core was not wasted and does not count, so a short job ends with nobody to wake.
pub(crate) struct CallerSpin {
    deadline: Moment,
    last_look: Moment,
    spun: Duration,
}

impl CallerSpin {
    pub(crate) fn new(now: Moment) -> Self {
        Self {
            deadline: now.after(EXTERNAL_SPIN_DEADLINE),
            last_look: now,
            spun: Duration::ZERO,
        }
    }

    pub(crate) fn goes_on(&mut self, now: Moment) -> bool {
        self.spun += now.since(self.last_look).min(EXTERNAL_YIELD);
        self.last_look = now;
        self.spun < EXTERNAL_SPIN && now < self.deadline
    }
}
