//! Which source of new threads is owed a start?
//!
//! A worker prefers ready threads to new ones, which keeps few stacks alive, and starts the newest
//! first. Either could starve a thread. So now and then it *reserves a start*: a place in the run
//! queue for the next thread of some source. The thread itself stays where thieves can reach it.

use std::cell::Cell;

use super::tuning::{FAIRNESS_PERIOD, PICKS_IN_NO_TIME, PICKS_PER_SLICE, PRIORITY_PATIENCE};
use crate::task::Priority;

/// Where threads that have not started wait.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Source {
    Threads,
    Branches,
    /// The one source that gives its newest.
    NewestBranch,
    Injector,
    /// The forks of callers that may be waiting for them.
    Callers,
    OtherWorkers,
}

impl Source {
    pub(crate) const COUNT: usize = Self::OtherWorkers as usize + 1;
}

/// A time to reserve starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Occasion {
    /// Only ready threads have run for a while, and they may go on for ever.
    NoStarts,
    SliceEnds,
    /// A thread parks with branches published, which it may well be waiting for.
    ParentParks,
}

#[derive(Default)]
pub(crate) struct Fairness {
    /// Threads picked, or run by a joiner, since the last job from outside.
    picks: Cell<u32>,
    /// The value of `picks` when a new thread last started.
    last_start: Cell<u32>,
    /// By priority: for how many slices in a row it has had work but no turn.
    passed_over: [Cell<u32>; 3],
    /// By priority: at most how many published branches have a parent that has parked.
    stranded: [Cell<usize>; 3],
}

impl Fairness {
    /// The sources that are owed a start, if they have a thread. `branches` are published here.
    pub(crate) fn owed(
        &self,
        occasion: Occasion,
        priority: Priority,
        branches: usize,
    ) -> &'static [Source] {
        use Source::{Branches, Callers, Injector, NewestBranch, OtherWorkers, Threads};
        let stranded = &self.stranded[priority as usize];
        match occasion {
            Occasion::NoStarts => &[Injector, Callers, Threads, Branches, OtherWorkers],
            // Stranded branches start one a slice. The others have a parent that will get to them.
            Occasion::SliceEnds if self.has_stranded(priority, branches) => {
                stranded.update(|count| count - 1);
                &[Injector, Callers, Threads, Branches]
            }
            Occasion::SliceEnds => &[Injector, Callers, Threads],
            Occasion::ParentParks => {
                stranded.set(branches);
                &[NewestBranch]
            }
        }
    }

    pub(crate) fn has_stranded(&self, priority: Priority, branches: usize) -> bool {
        let stranded = &self.stranded[priority as usize];
        stranded.update(|count| count.min(branches));
        stranded.get() > 0
    }

    /// Counts a pick, and tells whether it is time to ask for the [`occasion`](Self::occasion).
    #[inline(always)]
    pub(crate) fn count_pick(&self) -> bool {
        self.picks.update(|picks| picks.wrapping_add(1));
        self.picks.get().is_multiple_of(FAIRNESS_PERIOD)
    }

    /// Counts a pick, but leaves one that could end a slice to the slow path.
    #[inline(always)]
    pub(crate) fn try_count_pick(&self) -> bool {
        let picks = self.picks.get().wrapping_add(1);
        let counts = !picks.is_multiple_of(PICKS_PER_SLICE);
        if counts {
            self.picks.set(picks);
        }
        counts
    }

    /// What the picks so far call for. In a pool that is not `timed`, they also end the slices.
    pub(crate) fn occasion(&self, timed: bool) -> Option<Occasion> {
        let picks = self.picks.get();
        if !timed && picks.is_multiple_of(PICKS_PER_SLICE) {
            return Some(Occasion::SliceEnds);
        }
        (picks.wrapping_sub(self.last_start.get()) >= FAIRNESS_PERIOD).then_some(Occasion::NoStarts)
    }

    /// Whether threads have run for so long that they may be polling for a simulation's clock.
    pub(crate) fn is_clock_overdue(&self) -> bool {
        self.picks.get() >= PICKS_IN_NO_TIME
    }

    pub(crate) fn note_start(&self) {
        self.last_start.set(self.picks.get());
    }

    pub(crate) fn note_clock_moved(&self) {
        self.picks.set(0);
    }

    /// Counts afresh for a job from outside, so that in sequential mode each is scheduled alike.
    pub(crate) fn note_injected(&self) {
        self.picks.set(0);
        self.last_start.set(0);
    }

    /// Notes whether `priority` has been kept waiting, at the end of a slice or at its turn.
    pub(crate) fn age(&self, priority: Priority, waits: bool) {
        let slices = &self.passed_over[priority as usize];
        slices.update(|slices| if waits { slices.saturating_add(1) } else { 0 });
    }

    /// The order in which to try `priorities`: as they come, but for those that have waited too long.
    #[inline]
    pub(crate) fn order(&self, priorities: &[Priority]) -> impl Iterator<Item = Priority> {
        let is_starving =
            |priority: &&Priority| self.passed_over[**priority as usize].get() >= PRIORITY_PATIENCE;
        priorities
            .iter()
            .filter(is_starving)
            .chain(priorities)
            .copied()
    }
}
