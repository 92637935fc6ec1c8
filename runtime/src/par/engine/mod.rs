//! The engine of every loop: an ordered fold, in batches whose length [`Pace`] decides.
//!
//! A *stretch* is a series of consecutive batches that carry one value along. A loop that nobody
//! steals from is a single stretch, and each theft begins another: see [`stretch`]. Where the joins
//! must not depend on who is idle, the loop is a [`tree`] instead.
//!
//! # Stopping
//!
//! A batch that fails makes the items after it unneeded, and a branch that unwinds makes them all so.
//! A batch that is unneeded does not start, or is cancelled, so whatever contains it returns a partial value. None
//! reaches `combine` or the caller. Whoever skipped items had read the news before its join ended,
//! so each join above reads it too, up to the one whose other side holds the cause. That one returns
//! the error, or unwinds.
//!
//! Items before a failure stay needed, and the earlier of two errors is preferred. So the loop
//! returns the error of the lowest index.

mod backlog;
mod items;
mod pace;
mod speculative;
mod stretch;
mod tree;

use std::marker::PhantomData;
use std::mem::DropGuard;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::thread::enter_pool;
use crate::wait::{Call, get_caller};
pub(super) use items::Items;
use pace::Pace;
pub(super) use pace::SMALL_LOOP;
use speculative::Speculative;

/// How a loop divides its items.
#[derive(Clone, Copy)]
pub(super) enum Shape {
    /// All are on offer from the start.
    Whole,
    /// In waves, one after another. A wave is about as long as all before it, so a loop that stops
    /// early has kept every worker near the front.
    Waves { first: usize },
    /// At exactly `count / 2`, and every right half starts from the identity, whoever runs it. If a
    /// batch groups its items in the same way, the grouping depends on neither clock nor thieves.
    Tree,
    /// As a single stretch, with nothing on offer.
    Line,
}

/// Folds `items` by `batch`, which gets each item at most once, and in order within a stretch.
/// A stretch starts from `identity`, and `combine` joins the values of neighbours.
#[track_caller]
pub(super) fn fold<S: Items, T: Send, E: Send>(
    items: S,
    shape: Shape,
    identity: impl Fn() -> T + Send + Sync,
    batch: impl Fn(T, S) -> Result<T, E> + Send + Sync,
    combine: impl Fn(T, T) -> T + Send + Sync,
) -> Result<T, E> {
    let total = items.size();
    if total == 0 {
        return Ok(identity());
    }
    enter_pool(total, move |is_probed| {
        let shared = Loop {
            identity,
            batch,
            combine,
            total,
            max_projected_count: match shape {
                Shape::Waves { first } => first,
                Shape::Line => 0,
                Shape::Whole | Shape::Tree => total,
            },
            watched: is_watched(),
            skipped_count: AtomicUsize::new(0),
            speculative: matches!(shape, Shape::Waves { .. }).then(Speculative::default),
            types: PhantomData,
        };
        let (value, pace) = ((shared.identity)(), &mut shared.pace(total));
        pace.is_probed = is_probed;
        match shape {
            Shape::Whole => shared.fold(value, items, pace),
            Shape::Waves { first } => shared.fold_waves(value, items, pace, first),
            Shape::Tree => shared.fold_tree(value, items, pace),
            Shape::Line => shared.fold_line(value, items, pace),
        }
    })
}

/// Whether the caller runs in a simulation or under a measuring tool.
#[inline]
fn is_watched() -> bool {
    Call::enter_no_switch().worker().is_some_and(|worker| {
        let config = &worker.pool().config;
        config.is_simulated() || config.observer.is_some()
    })
}

/// What all the threads of one loop share. A place in the loop is given as the items `remaining`
/// from there to its end.
struct Loop<S, I, B, C> {
    identity: I,
    batch: B,
    combine: C,
    total: usize,
    /// The most items that a probe expects to follow.
    max_projected_count: usize,
    /// A replay needs the same joins every time, and a measured span needs each right half to run
    /// inside its join. So a watched loop is a tree, and reads no clock.
    watched: bool,
    /// How many items at the end of the loop need not run. It publishes no data, and is a hint to
    /// skip work: a stale value only costs time. [Stopping](self#stopping) needs just that it never
    /// shrinks, and that a read after a join is no older than those in its branches. Any ordering
    /// gives that, so every access is relaxed.
    skipped_count: AtomicUsize,
    /// `None` if no batch can fail.
    speculative: Option<Speculative>,
    types: PhantomData<fn(S)>,
}

/// What became of the items from `remaining` before the end of the loop to some later place.
struct Folded<T, E> {
    remaining: usize,
    outcome: Result<T, E>,
}

impl<S: Items, T: Send, E: Send, I, B, C> Loop<S, I, B, C>
where
    I: Fn() -> T + Sync,
    B: Fn(T, S) -> Result<T, E> + Sync,
    C: Fn(T, T) -> T + Sync,
{
    /// Folds `items` into `value`, with the help of any idle workers.
    #[inline(always)]
    fn fold(&self, value: T, items: S, pace: &mut Pace) -> Result<T, E> {
        match self.watched {
            true => self.fold_tree(value, items, pace),
            false => self.fold_stretch(value, items, pace),
        }
    }

    /// The waves share one pace, so that the first few of a cheap loop are single batches.
    fn fold_waves(
        &self,
        mut value: T,
        mut items: S,
        pace: &mut Pace,
        first: usize,
    ) -> Result<T, E> {
        while let remaining @ 1.. = items.size() {
            let len = (self.total - remaining).max(first).max(pace.least_wave());
            let (wave, rest) = items.divide(len.min(remaining));
            value = self.fold(value, wave, pace)?;
            items = rest;
        }
        Ok(value)
    }

    fn pace(&self, remaining: usize) -> Pace {
        match self.watched {
            true => Pace::fixed(remaining, self.total),
            false => Pace::timed(remaining, self.total),
        }
    }

    fn is_needed(&self, remaining: usize) -> bool {
        remaining > self.skipped_count.load(Relaxed)
    }

    /// Skips the last `count` items of the loop, and cancels those of them that have started.
    #[cold]
    fn skip_last(&self, count: usize) {
        self.skipped_count.fetch_max(count, Relaxed);
        self.speculative
            .iter()
            .for_each(|parts| parts.cancel_last(count));
    }

    /// Calls `fold`, for items that begin `remaining` before the end. A failure before them cancels it, and
    /// then the value is partial.
    #[inline(always)]
    fn fold_speculatively(
        &self,
        remaining: usize,
        fold: impl FnOnce() -> Result<T, E>,
    ) -> Result<T, E> {
        match &self.speculative {
            Some(parts) => parts
                .run(remaining, fold)
                .unwrap_or_else(|| Ok((self.identity)())),
            None => fold(),
        }
    }

    #[inline(always)]
    fn run_batch(&self, value: T, items: S, pace: &mut Pace) -> Result<T, E> {
        let count = items.size();
        let outcome = (self.batch)(value, items);
        pace.advance(count);
        if pace.is_probed {
            // Only the items before a failure run, so a search is not judged by the length of its range.
            let (done_count, remaining_count) = (
                pace.get_done_count(),
                pace.remaining().min(self.max_projected_count),
            );
            pace.is_probed =
                get_caller().is_some_and(|caller| caller.probe(done_count, remaining_count));
        }
        if outcome.is_err() {
            self.skip_last(pace.remaining());
        }
        outcome
    }

    /// Combines the outcomes of neighbours, unless the second is unneeded and so may be partial.
    fn append(&self, front: Result<T, E>, back: Option<Folded<T, E>>) -> Result<T, E> {
        let front = front?;
        Ok(match back.filter(|back| self.is_needed(back.remaining)) {
            Some(back) => (self.combine)(front, back.outcome?),
            None => front,
        })
    }

    /// Runs one branch of a join. If it unwinds, the others are told before the join waits for them.
    #[inline(always)]
    fn abandon_on_unwind<R>(&self, branch: impl FnOnce() -> R) -> R {
        let guard = DropGuard::new((), |()| self.skipped_count.store(usize::MAX, Relaxed));
        let outcome: R = branch();
        DropGuard::dismiss(guard);
        outcome
    }
}
