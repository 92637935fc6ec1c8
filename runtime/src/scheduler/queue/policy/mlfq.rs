//! A multi-level feedback queue.
//!
//! Threads start at the top level, and those of one level take turns. A thread drops a level when
//! the time that it has run there, over however many turns, reaches the level's allowance. A
//! periodic boost lifts every thread back to the top, so that none starves.

use std::time::Duration;

use super::fifo::Fifo;
use super::interface::{Cause, QueuePolicy, Turn};
use crate::scheduler::heuristics::Source;
use crate::scheduler::heuristics::tuning::{
    MLFQ_BOOST_SLICES, MLFQ_BOOST_SLICES_EACH, MLFQ_LEVELS,
};
use crate::scheduler::queue::unstarted::Unstarted;
use crate::scheduler::time::Moment;
use crate::task::{Record, Runnable};

pub(super) struct Mlfq {
    levels: [Fifo; MLFQ_LEVELS],
    slice: Duration,
    /// The running time that this queue's threads have had since the last boost.
    since_boost: Duration,
}

impl Mlfq {
    pub(super) fn new(slice: Duration) -> Self {
        Self {
            levels: std::array::from_fn(|level| Fifo::new(level as u8)),
            slice,
            since_boost: Duration::ZERO,
        }
    }

    /// Doubles with each level. At the top it is short of a slice, so that one whole turn uses it up.
    fn allowance(&self, level: u8) -> i64 {
        (self.slice.as_nanos() as i64 * 3 / 4) << level
    }

    fn boost_period(&self) -> Duration {
        // A boost must leave time for every thread to sink again, or the top would never be clear.
        let slices = MLFQ_BOOST_SLICES.max(
            self.len()
                .saturating_mul(MLFQ_BOOST_SLICES_EACH)
                .try_into()
                .unwrap_or(u32::MAX),
        );
        self.slice.saturating_mul(slices)
    }

    fn boost(&mut self) {
        let now = Moment::now();
        let [top, lower @ ..] = &mut self.levels;
        for turn in lower
            .iter_mut()
            .flat_map(|fifo| std::iter::from_fn(|| fifo.pop()))
        {
            match turn {
                Turn::Start(source) => top.reserve(source, 1),
                Turn::Resume(thread) => {
                    lift(&thread, now);
                    top.push(thread);
                }
            }
        }
    }
}

fn lift(thread: &Record, now: Moment) {
    move_to(thread, 0);
    thread.account_opened.set(now.0);
}

fn move_to(thread: &Record, level: u8) {
    thread.status.set_level(level);
    thread.account.set(0);
}

impl QueuePolicy for Mlfq {
    fn push(&mut self, thread: Runnable, cause: Cause, unstarted: &Unstarted) {
        // A boost passes over a thread that is waiting, so it gets its own when it wakes.
        if cause == Cause::Woken {
            let now = Moment::now();
            if now.since(Moment(thread.account_opened.get())) >= self.boost_period() {
                lift(&thread, now);
            }
        }
        self.levels[0].reserve(Source::Threads, unstarted.spawned());
        let fifo = &mut self.levels[usize::from(thread.status.level())];
        fifo.reserve_branch(cause, unstarted);
        fifo.push(thread);
    }

    fn push_front(&mut self, thread: Runnable, _: &Unstarted) {
        self.levels[0].push_front(thread);
    }

    fn promote_cancelled(&mut self, unstarted: &Unstarted) {
        for thread in self
            .levels
            .each_mut()
            .map(Fifo::take_cancelled)
            .into_iter()
            .flatten()
        {
            self.push_front(thread, unstarted);
        }
    }

    fn reserve_start(&mut self, source: Source) {
        // Older branches and stolen threads add to the load, so they wait behind what is here.
        let level = if matches!(
            source,
            Source::Threads | Source::Injector | Source::Callers | Source::NewestBranch
        ) {
            0
        } else {
            MLFQ_LEVELS - 1
        };
        self.levels[level].reserve(source, 1);
    }

    fn pop(&mut self, unstarted: &Unstarted) -> Option<Turn> {
        if self.since_boost >= self.boost_period() {
            self.since_boost = Duration::ZERO;
            self.boost();
        }
        self.levels[0].reserve(Source::Threads, unstarted.spawned());
        self.levels.iter_mut().find_map(Fifo::pop)
    }

    fn steal(&mut self) -> Option<Runnable> {
        self.levels.iter_mut().find_map(Fifo::steal)
    }

    fn len(&self) -> usize {
        self.levels.iter().map(Fifo::len).sum()
    }

    fn charge(&mut self, thread: &Record, ran: Duration) {
        self.since_boost += ran;
        if thread.account.get() == 0 && thread.status.level() == 0 {
            thread.account_opened.set(Moment::now().0);
        }
        let used = thread.account.get().saturating_add(ran.as_nanos() as i64);
        let level = thread.status.level();
        if used >= self.allowance(level) && usize::from(level) + 1 < MLFQ_LEVELS {
            move_to(thread, level + 1);
        } else {
            thread.account.set(used);
        }
    }

    fn outranks(&self, thread: &Record) -> bool {
        self.levels[..usize::from(thread.status.level())]
            .iter()
            .any(|fifo| fifo.len() > 0)
    }
}
