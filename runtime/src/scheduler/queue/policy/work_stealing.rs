//! The default policy: woken threads first, then those that take turns, then the newest.

use super::fifo::Fifo;
use super::interface::{Cause, QueuePolicy, Turn};
use crate::scheduler::heuristics::Source;
use crate::scheduler::heuristics::tuning::{MOST_OVERTAKEN, MOST_SLICED, WOKEN_STREAK};
use crate::scheduler::queue::unstarted::Unstarted;
use crate::task::{Record, Runnable};

pub(crate) struct WorkStealing {
    woken: Fifo,
    turns: Fifo,
    /// How many more woken threads may go ahead of the first turn.
    streak_left: usize,
    /// The last ticket of `turns` as of the last tick, or of the last thread whose slice ended.
    ticket_at_tick: u64,
}

impl WorkStealing {
    pub(super) fn new() -> Self {
        let turns = Fifo::new(1);
        Self {
            woken: Fifo::new(0),
            streak_left: WOKEN_STREAK,
            ticket_at_tick: turns.last_ticket(),
            turns,
        }
    }

    /// As [`pop`](QueuePolicy::pop), but only if the next turn is a started thread's.
    #[inline(always)]
    pub(crate) fn pop_thread(&mut self) -> Option<Runnable> {
        self.pop_with(Fifo::pop_thread)
    }

    #[inline(always)]
    fn pop_with<T>(&mut self, pop: impl Fn(&mut Fifo) -> Option<T>) -> Option<T> {
        if self.woken.len() > 0 {
            if self.turns.len() == 0 {
                return pop(&mut self.woken);
            }
            if self.streak_left > 0 {
                self.streak_left -= 1;
                return pop(&mut self.woken);
            }
        }
        let turn = pop(&mut self.turns)?;
        self.restart_streak();
        Some(turn)
    }

    #[inline(always)]
    fn restart_streak(&mut self) {
        self.streak_left = self.woken.len() + WOKEN_STREAK;
    }

    /// Lets new threads go ahead of one that gives way.
    #[inline(never)]
    fn reserve_for(&mut self, cause: Cause, unstarted: &Unstarted) {
        let mut starts = unstarted.spawned();
        if cause != Cause::Yielded {
            self.restart_streak();
            self.ticket_at_tick = self.turns.last_ticket() + 1;
            let room = MOST_SLICED.saturating_sub(self.turns.len() + 1);
            starts = starts.min(self.turns.reserved(Source::Threads) + room);
        }
        self.turns.reserve(Source::Threads, starts);
        self.turns.reserve_branch(cause, unstarted);
        unstarted.recount();
    }
}

impl QueuePolicy for WorkStealing {
    #[inline(always)]
    fn push(&mut self, thread: Runnable, cause: Cause, unstarted: &Unstarted) {
        if cause == Cause::Woken {
            return self.woken.push(thread);
        }
        if cause != Cause::Yielded || unstarted.may_have_new() {
            std::hint::cold_path();
            self.reserve_for(cause, unstarted);
        }
        self.turns.push(thread);
    }

    fn push_front(&mut self, thread: Runnable, _: &Unstarted) {
        self.woken.push_front(thread);
    }

    fn promote_cancelled(&mut self, unstarted: &Unstarted) {
        for thread in self.turns.take_cancelled() {
            self.push_front(thread, unstarted);
        }
    }

    fn reserve_start(&mut self, source: Source) {
        let overtakes = matches!(
            source,
            Source::Injector | Source::Callers | Source::NewestBranch
        ) && self.turns.len() < MOST_OVERTAKEN;
        if overtakes {
            &mut self.woken
        } else {
            &mut self.turns
        }
        .reserve(source, 1);
    }

    #[inline]
    fn pop(&mut self, _: &Unstarted) -> Option<Turn> {
        self.pop_with(Fifo::pop)
    }

    /// Ticks keep their own beat. If a thread has yielded since the last, the running one has had only
    /// part of a slice, and cutting it short would put it out of turn.
    fn is_slice_over(&mut self, _thread: &Record) -> bool {
        let ticket = self.turns.last_ticket();
        std::mem::replace(&mut self.ticket_at_tick, ticket) == ticket
    }

    fn has_turn_taker(&self) -> bool {
        self.turns.len() > 0
    }

    fn steal(&mut self) -> Option<Runnable> {
        self.woken.steal().or_else(|| self.turns.steal())
    }

    #[inline]
    fn len(&self) -> usize {
        self.woken.len() + self.turns.len()
    }
}
