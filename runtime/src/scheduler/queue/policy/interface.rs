//! What a worker and its policy say to each other.

use std::time::Duration;

use crate::scheduler::heuristics::Source;
use crate::scheduler::queue::unstarted::Unstarted;
use crate::task::{Record, Runnable};

/// Why a thread has become ready.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    Yielded,
    Woken,
    Sliced,
    /// Its slice ended while it was forking, so there is no need to start its branches.
    SlicedAtJoin,
}

impl Cause {
    /// Whether a branch should start before the thread goes on, as it may be waiting for that.
    #[inline]
    pub(super) fn admits_branch(self, unstarted: &Unstarted) -> bool {
        matches!(self, Self::Yielded | Self::Sliced) && unstarted.branches.len() > 0
    }

    #[inline(always)]
    pub(crate) fn from_index(index: u32) -> Self {
        match index {
            0 => Self::Yielded,
            1 => Self::Woken,
            2 => Self::Sliced,
            _ => Self::SlicedAtJoin,
        }
    }
}

pub(crate) enum Turn {
    Resume(Runnable),
    /// Start the next thread of that source, if there is still one.
    Start(Source),
}

/// What a policy implements. `unstarted` is for counting.
pub(crate) trait QueuePolicy {
    fn push(&mut self, thread: Runnable, cause: Cause, unstarted: &Unstarted);

    /// Queues `thread` to run next, if the policy can.
    fn push_front(&mut self, thread: Runnable, unstarted: &Unstarted) {
        self.push(thread, Cause::Woken, unstarted);
    }

    /// Moves the threads that have a cancellation due to the front, if the policy can.
    fn promote_cancelled(&mut self, _unstarted: &Unstarted) {}

    /// Reserves a place for the next thread of `source`, unless it has one.
    fn reserve_start(&mut self, source: Source);

    /// With no turn to give, the worker starts its newest thread.
    fn pop(&mut self, unstarted: &Unstarted) -> Option<Turn>;

    /// Gives up a thread that may migrate.
    fn steal(&mut self) -> Option<Runnable>;

    /// How many turns are queued.
    fn len(&self) -> usize;

    /// Whether a queued thread may keep the worker for a whole slice.
    fn has_turn_taker(&self) -> bool {
        self.len() > 0
    }

    /// Records that `thread` has run for that long, if the policy keeps accounts.
    fn charge(&mut self, _thread: &Record, _ran: Duration) {}

    /// Whether the running thread gives way at this tick.
    fn is_slice_over(&mut self, _thread: &Record) -> bool {
        true
    }

    /// Whether a queued thread should not have to wait for the running one's slice to end.
    fn outranks(&self, _thread: &Record) -> bool {
        false
    }
}
