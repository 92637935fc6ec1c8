//! Is that work worth stealing yet?
//!
//! A spawner often takes its thread back within nanoseconds, and stealing that would only slow both.
//! So a thief takes from a deque only at its second look, if the owner has not emptied it in between.
//! It also backs off for a while from an owner that leaves only stale entries. A branch is taken at first
//! sight, but after each that proves too small the thief pauses for twice as long.

use std::cell::Cell;
use std::time::Duration;

use super::tuning::{NAP, OFFERS_PER_REQUEST, POLL, tiny_branch};
use crate::scheduler::time::Moment;
use crate::task::Priority;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Theft {
    /// It takes only what has proved to be worth it.
    Patient,
    /// It takes whatever there is.
    Urgent,
}

/// A count that a victim keeps, and that changes while it is getting through its own work.
#[derive(Clone, Copy)]
pub(crate) enum Counted {
    ThreadRefills,
    Switches,
    /// The same, but read only when its deque proves stale.
    SwitchesWhenStale,
}

/// What a thief last saw of one victim's queues.
#[derive(Default)]
struct Sighting {
    counts: [Cell<u32>; 3],
    backoff_until: Cell<Moment>,
}

pub(crate) struct StealBackoff {
    /// By victim and priority.
    sightings: Box<[[Sighting; 3]]>,
    has_seen_work: Cell<bool>,
    /// When it stole a branch, if it has not searched since.
    branch_stolen_at: Cell<Option<Moment>>,
    /// How long its last two such thefts took.
    theft_times: Cell<[Duration; 2]>,
    /// For how long, and until when, it leaves branches alone.
    pause: Cell<Duration>,
    paused_until: Cell<Moment>,
    /// The worker to try first.
    favourite: Cell<usize>,
}

impl StealBackoff {
    pub(crate) fn new(index: usize, workers: usize) -> Self {
        Self {
            sightings: (0..workers).map(|_| Default::default()).collect(),
            has_seen_work: Cell::new(false),
            branch_stolen_at: Cell::default(),
            theft_times: Cell::default(),
            pause: Cell::default(),
            paused_until: Cell::default(),
            favourite: Cell::new((index + 1) % workers),
        }
    }

    /// Whether this search has seen work that it did not take. The worker then naps instead of
    /// sleeping, which spares the busy ones from waking it again and again.
    pub(crate) fn has_seen_work(&self) -> bool {
        self.has_seen_work.get()
    }

    pub(crate) fn note_work(&self) {
        self.has_seen_work.set(true);
    }

    pub(crate) fn begin_search(&self, now: Moment) {
        self.has_seen_work.set(false);
        // One slow theft may have met an interrupt.
        let [last, earlier] = self.theft_times.get();
        let tiny = tiny_branch(last.min(earlier));
        match self.branch_stolen_at.take() {
            Some(stolen_at) if now.since(stolen_at) < tiny => {
                self.pause.update(|pause| (pause * 2).clamp(POLL, NAP));
                self.paused_until.set(now.after(self.pause.get()));
            }
            Some(_) => self.pause.set(Duration::ZERO),
            None => {}
        }
    }

    /// Whether it takes branches now, and asks for them.
    pub(crate) fn wants_branches(&self, now: Moment) -> bool {
        let is_paused = now < self.paused_until.get();
        if is_paused {
            self.note_work();
        }
        !is_paused
    }

    pub(crate) fn note_branch_theft(&self, began: Moment, now: Moment) {
        self.branch_stolen_at.set(Some(began));
        self.theft_times
            .update(|[last, _]| [now.since(began), last]);
    }

    pub(crate) fn favourite(&self) -> usize {
        self.favourite.get()
    }

    pub(crate) fn set_favourite(&self, victim: usize) {
        self.favourite.set(victim);
    }

    /// Records a victim's `count`, and tells whether it is what the last look saw.
    pub(crate) fn is_unchanged(
        &self,
        victim: (usize, Priority),
        counted: Counted,
        count: u32,
    ) -> bool {
        let seen = &self.sighting(victim).counts[counted as usize];
        let is_unchanged = seen.replace(count) == count;
        if !is_unchanged {
            self.note_work();
        }
        is_unchanged
    }

    /// Notes that a victim's deque gave only stale entries. If its count of `switches` has changed since
    /// the last time, the owner is still getting through its threads, and is left to it.
    pub(crate) fn note_stale(&self, victim: (usize, Priority), switches: u32, now: Moment) {
        if !self.is_unchanged(victim, Counted::SwitchesWhenStale, switches) {
            self.sighting(victim).backoff_until.set(now.after(NAP));
        }
    }

    /// Whether it is backing off from the victim's threads. Even a look would take their cache lines.
    pub(crate) fn leaves_to_owner(&self, victim: (usize, Priority), now: Moment) -> bool {
        let leaves = now < self.sighting(victim).backoff_until.get();
        if leaves {
            self.note_work();
        }
        leaves
    }

    fn sighting(&self, (victim, priority): (usize, Priority)) -> &Sighting {
        &self.sightings[victim][priority as usize]
    }
}

/// For how many more joins does an owner offer its forks?
#[derive(Default)]
pub(crate) struct OfferCredit {
    left: Cell<u32>,
}

impl OfferCredit {
    pub(crate) fn refill(&self) {
        self.left.set(OFFERS_PER_REQUEST);
    }

    /// Counts an offer, and tells whether that was the last. A new request gets only the one, unless
    /// more are `wanted`.
    pub(crate) fn spend(&self, wanted: impl FnOnce() -> bool) -> bool {
        if self.left.get() == 0 && wanted() {
            self.refill();
        }
        self.left.update(|left| left.saturating_sub(1));
        self.left.get() == 0
    }
}
