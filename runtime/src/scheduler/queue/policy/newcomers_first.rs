//! New and woken threads run next, and the rest take turns. Only the C library offers this order.

use std::collections::VecDeque;

use super::interface::{Cause, QueuePolicy, Turn};
use crate::scheduler::heuristics::Source;
use crate::scheduler::queue::unstarted::Unstarted;
use crate::task::Runnable;

/// It takes one worker, and has no time slices.
pub(super) struct NewcomersFirst {
    ready: VecDeque<Runnable>,
    /// How many threads have been queued. Tickets spread out from the middle by this much.
    pushed: u64,
}

impl NewcomersFirst {
    pub(super) fn new() -> Self {
        Self {
            ready: VecDeque::new(),
            pushed: 0,
        }
    }
}

impl QueuePolicy for NewcomersFirst {
    fn push(&mut self, thread: Runnable, cause: Cause, _: &Unstarted) {
        const MIDDLE: u64 = u64::MAX / 2;
        self.pushed += 1;
        if cause == Cause::Woken {
            thread.status.set_ticket(MIDDLE - self.pushed);
            self.ready.push_front(thread);
        } else {
            thread.status.set_ticket(MIDDLE + self.pushed);
            self.ready.push_back(thread);
        }
    }

    /// There is nothing to reserve, as new threads are admitted before every pick.
    fn reserve_start(&mut self, _source: Source) {}

    fn pop(&mut self, _: &Unstarted) -> Option<Turn> {
        self.ready.pop_front().map(Turn::Resume)
    }

    fn steal(&mut self) -> Option<Runnable> {
        None
    }

    fn len(&self) -> usize {
        self.ready.len()
    }
}
