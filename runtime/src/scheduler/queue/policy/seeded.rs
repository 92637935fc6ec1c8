//! The order of a simulation: any turn may be next, by a generator that the seed fixes.

use super::interface::{Cause, QueuePolicy, Turn};
use crate::primitive::Dice;
use crate::scheduler::heuristics::Source;
use crate::scheduler::queue::unstarted::Unstarted;
use crate::task::Runnable;

pub(super) struct Seeded {
    /// Each with the rank of its thread, or a rank of its own.
    turns: Vec<(i64, Turn)>,
    /// Which sources have a start among the turns.
    reserved: [bool; Source::COUNT],
    dice: Dice,
    /// Out of 8, how often the latest thread to become ready goes next. Some faults need fine
    /// interleaving and others a long run of one thread, so this too depends on the seed.
    stickiness: u64,
    /// Otherwise this many turns are drawn, and the highest in rank goes. With several, some threads
    /// lag far behind, which fair draws would hardly ever bring about.
    draws: usize,
}

impl Seeded {
    pub(super) fn new(seed: u64) -> Self {
        let mut seeded = Self {
            turns: Vec::new(),
            reserved: [false; Source::COUNT],
            dice: Dice::from_state(seed),
            stickiness: 0,
            draws: 1,
        };
        (seeded.stickiness, seeded.draws) =
            [(0, 1), (0, 1), (4, 1), (7, 1), (0, 4), (0, 16)][seeded.below(6) as usize];
        seeded
    }

    /// Never zero, which is the account of a new thread.
    fn new_rank(&mut self) -> i64 {
        1 + self.below(1 << 32) as i64
    }

    fn draw(&mut self) -> usize {
        let count = self.turns.len() as u64;
        let mut best = self.below(count) as usize;
        for _ in 1..self.draws {
            let other = self.below(count) as usize;
            if self.turns[other].0 > self.turns[best].0 {
                best = other;
            }
        }
        best
    }

    fn below(&self, bound: u64) -> u64 {
        self.dice.roll() % bound
    }
}

impl QueuePolicy for Seeded {
    fn push(&mut self, thread: Runnable, cause: Cause, unstarted: &Unstarted) {
        if cause.admits_branch(unstarted) {
            self.reserve_start(Source::Branches);
        }
        if thread.account.get() == 0 {
            thread.account.set(self.new_rank());
        }
        self.turns
            .push((thread.account.get(), Turn::Resume(thread)));
    }

    fn reserve_start(&mut self, source: Source) {
        if !std::mem::replace(&mut self.reserved[source as usize], true) {
            let rank = self.new_rank();
            self.turns.push((rank, Turn::Start(source)));
        }
    }

    fn pop(&mut self, _: &Unstarted) -> Option<Turn> {
        // How often an idle worker asks must not disturb the generator.
        let last = self.turns.len().checked_sub(1)?;
        let sticks = self.below(8) < self.stickiness;
        let index = if sticks { last } else { self.draw() };
        let (_, turn) = self.turns.swap_remove(index);
        if let Turn::Start(source) = turn {
            self.reserved[source as usize] = false;
        }
        Some(turn)
    }

    fn steal(&mut self) -> Option<Runnable> {
        None
    }

    fn len(&self) -> usize {
        self.turns.len()
    }
}
