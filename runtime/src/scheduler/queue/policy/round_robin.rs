//! First in, first out, with equal slices.

use std::time::Duration;

use super::fifo::Fifo;
use super::interface::{Cause, QueuePolicy, Turn};
use crate::scheduler::heuristics::Source;
use crate::scheduler::queue::unstarted::Unstarted;
use crate::task::{Record, Runnable};

pub(super) struct RoundRobin {
    fifo: Fifo,
    /// In nanoseconds, like the accounts.
    slice: i64,
}

impl RoundRobin {
    pub(super) fn new(slice: Duration) -> Self {
        Self {
            fifo: Fifo::new(0),
            slice: slice.as_nanos() as i64,
        }
    }
}

impl QueuePolicy for RoundRobin {
    fn push(&mut self, thread: Runnable, cause: Cause, unstarted: &Unstarted) {
        if matches!(cause, Cause::Woken | Cause::Yielded) {
            thread.account.set(0);
        }
        self.fifo.reserve(Source::Threads, unstarted.spawned());
        self.fifo.reserve_branch(cause, unstarted);
        self.fifo.push(thread);
    }

    fn push_front(&mut self, thread: Runnable, _: &Unstarted) {
        self.fifo.push_front(thread);
    }

    fn promote_cancelled(&mut self, unstarted: &Unstarted) {
        for thread in self.fifo.take_cancelled() {
            self.push_front(thread, unstarted);
        }
    }

    fn reserve_start(&mut self, source: Source) {
        self.fifo.reserve(source, 1);
    }

    fn pop(&mut self, unstarted: &Unstarted) -> Option<Turn> {
        self.fifo.reserve(Source::Threads, unstarted.spawned());
        self.fifo.pop()
    }

    fn steal(&mut self) -> Option<Runnable> {
        self.fifo.steal()
    }

    fn len(&self) -> usize {
        self.fifo.len()
    }

    fn charge(&mut self, thread: &Record, ran: Duration) {
        thread
            .account
            .set(thread.account.get().saturating_add(ran.as_nanos() as i64));
    }

    /// Ticks keep their own beat, so a turn ends at the tick nearest to a full slice. What it was
    /// over or short is carried to the next, which makes the slices equal in the long run.
    fn is_slice_over(&mut self, thread: &Record) -> bool {
        let excess = thread.account.get() - self.slice;
        let is_over = excess >= -self.slice / 2;
        if is_over {
            thread.account.set(excess.min(self.slice / 2));
        }
        is_over
    }
}
