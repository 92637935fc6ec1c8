//! A first-in, first-out queue of turns, from which the policies are built.

use std::collections::VecDeque;

use super::interface::{Cause, Turn};
use crate::scheduler::heuristics::Source;
use crate::scheduler::queue::unstarted::Unstarted;
use crate::task::{RunList, Runnable};

const RANK_SHIFT: u32 = 56;
/// The ticket of a thread that is on its way to the back of the first queue.
pub(crate) const LAST_WOKEN: u64 = (1 << RANK_SHIFT) - 1;

/// Threads and starts are kept apart, and merged by ticket, so that a queue with no start is a plain
/// linked list. A dump, which cannot read the queue, sorts by the same tickets.
///
/// The two counters are apart, or the compiler would update both with one vector load, which stalls
/// behind the store to just one.
#[repr(C)]
pub(super) struct Fifo {
    len: usize,
    threads: RunList,
    last_ticket: u64,
    /// The `after` of the first reservation, or `u64::MAX`.
    first_reservation: u64,
    reservations: VecDeque<Reservation>,
    /// How many starts are queued, by source.
    reserved: [usize; Source::COUNT],
}

/// A run of starts, which come after the thread with that ticket.
struct Reservation {
    after: u64,
    source: Source,
    count: usize,
}

impl Fifo {
    /// `rank` is the place of this queue among its policy's, the first being 0.
    pub(super) fn new(rank: u8) -> Self {
        Self {
            threads: RunList::new(),
            len: 0,
            last_ticket: u64::from(rank) << RANK_SHIFT,
            first_reservation: u64::MAX,
            reservations: VecDeque::new(),
            reserved: [0; Source::COUNT],
        }
    }

    #[inline(always)]
    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn last_ticket(&self) -> u64 {
        self.last_ticket
    }

    #[inline(always)]
    pub(super) fn push(&mut self, thread: Runnable) {
        self.len += 1;
        self.last_ticket += 1;
        thread.status.set_ticket(self.last_ticket);
        self.threads.push(thread);
    }

    /// Queues `thread` ahead of every thread and start.
    pub(super) fn push_front(&mut self, thread: Runnable) {
        self.len += 1;
        thread.status.set_ticket(self.last_ticket & !LAST_WOKEN);
        self.threads.push_front(thread);
    }

    /// Removes the threads that have a cancellation due, and returns them in reverse order.
    pub(super) fn take_cancelled(&mut self) -> RunList {
        let mut cancelled: RunList = RunList::new();
        for thread in std::mem::take(&mut self.threads) {
            if thread.has_cancellation_due() {
                self.len -= 1;
                cancelled.push_front(thread);
            } else {
                self.threads.push(thread);
            }
        }
        cancelled
    }

    /// Queues starts from `source` until there are `total`.
    #[inline]
    pub(super) fn reserve(&mut self, source: Source, total: usize) {
        let count = total.saturating_sub(self.reserved(source));
        if count > 0 {
            self.reserved[source as usize] = total;
            self.len += count;
            self.first_reservation = self.first_reservation.min(self.last_ticket);
            self.reservations.push_back(Reservation {
                after: self.last_ticket,
                source,
                count,
            });
        }
    }

    #[inline]
    pub(super) fn reserved(&self, source: Source) -> usize {
        self.reserved[source as usize]
    }

    /// Reserves one branch ahead of a thread that gives way. One a round is enough to make progress,
    /// and keeps a loop whose items yield from all starting.
    #[inline]
    pub(super) fn reserve_branch(&mut self, cause: Cause, unstarted: &Unstarted) {
        if cause.admits_branch(unstarted) {
            self.reserve(Source::Branches, 1);
        }
    }

    /// The next turn, if it is a started thread's.
    #[inline(always)]
    pub(super) fn pop_thread(&mut self) -> Option<Runnable> {
        if self.threads.first()?.status.ticket() > self.first_reservation {
            return None;
        }
        self.len -= 1;
        let thread = self.threads.next();
        if let Some(next) = self.threads.first() {
            next.fiber.prefetch();
        }
        thread
    }

    #[inline]
    pub(super) fn pop(&mut self) -> Option<Turn> {
        if let Some(thread) = self.pop_thread() {
            return Some(Turn::Resume(thread));
        }
        let reservation = self.reservations.front_mut()?;
        let source = reservation.source;
        reservation.count -= 1;
        if reservation.count == 0 {
            self.reservations.pop_front();
            self.first_reservation = self
                .reservations
                .front()
                .map_or(u64::MAX, |next| next.after);
        }
        self.reserved[source as usize] -= 1;
        self.len -= 1;
        Some(Turn::Start(source))
    }

    pub(super) fn steal(&mut self) -> Option<Runnable> {
        let thread = self
            .threads
            .remove_first(|thread| thread.marks.allow_moving())?;
        self.len -= 1;
        Some(thread)
    }
}
