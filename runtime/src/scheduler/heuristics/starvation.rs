//! Does the running thread give way early, because another worker has run dry?
//!
//! A started thread cannot move. So a light stage of a pipeline that shares its worker with a heavy
//! one would wait out a whole slice, while the next stage starves elsewhere. Once a worker reports
//! that its threads are all waiting, slices here are very short, for as long as that keeps happening.

use std::cell::Cell;

use super::tuning::{CALLS_IN_VAIN, SHORT_SLICE};
use crate::scheduler::time::Moment;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Haste {
    GiveWay,
    GoOn,
    /// Short slices are doing nothing, and are over.
    Needless,
}

pub(crate) struct ShortSlices {
    last_call: Cell<Moment>,
    /// The worker's count of switches, and about when it last changed.
    turn: Cell<(u64, Moment)>,
    calls_in_vain: Cell<u32>,
}

impl ShortSlices {
    pub(crate) fn new() -> Self {
        Self {
            last_call: Cell::new(Moment::PAST),
            turn: Cell::new((0, Moment::PAST)),
            calls_in_vain: Cell::new(0),
        }
    }

    /// Decides at a runtime call. A turn begins at the last call of the turn before.
    pub(crate) fn at_call(&self, now: Moment, switches: u64, has_woken: bool) -> Haste {
        let last_call = self.last_call.replace(now);
        if self.turn.get().0 != switches {
            self.turn.set((switches, last_call));
        }
        let calls = self.calls_in_vain.take() + 1;
        if has_woken && now.since(self.turn.get().1) >= SHORT_SLICE {
            Haste::GiveWay
        } else if calls < CALLS_IN_VAIN {
            self.calls_in_vain.set(calls);
            Haste::GoOn
        } else {
            Haste::Needless
        }
    }
}
