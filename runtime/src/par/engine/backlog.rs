//! The items of a stretch that have not started.

use super::Items;
use super::pace::{Pace, halve};
use crate::primitive::SpinLock;
use crate::primitive::atomic::{AtomicBool, Ordering::Relaxed};

/// Its owner takes batches from the front, and helpers take halves from the back. No timer signal can
/// switch out the holder of the lock: those are off inside a `join`, and when a branch starts.
pub(super) struct Backlog<S> {
    contents: SpinLock<Contents<S>>,
    /// Set with the last item's going, to spare later callers the lock. Items never come back, and it
    /// publishes nothing else, so a stale value only costs that lock.
    is_empty: AtomicBool,
}

struct Contents<S> {
    /// `None` rather than empty.
    items: Option<S>,
    /// How many items of the loop come after these.
    after: usize,
}

impl<S: Items> Backlog<S> {
    /// Parts the `items` that `pace` has come to into a first batch and a backlog. With that batch in
    /// hand, the owner's stretch is never empty.
    #[inline]
    pub(super) fn new(items: S, pace: &Pace) -> (S, Self) {
        let after = pace.remaining() - items.size();
        let (first, items) = split(items, pace.next_len());
        let backlog = Self {
            is_empty: AtomicBool::new(items.is_none()),
            contents: SpinLock::new(Contents { items, after }),
        };
        (first, backlog)
    }

    /// It may lag behind, but is never true too soon.
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.is_empty.load(Relaxed)
    }

    /// Takes at least one item and at `most` that many, if there are any.
    #[inline]
    pub(super) fn take_front(&self, most: usize) -> Option<S> {
        self.take(|items, _| split(items, most))
    }

    /// Takes the larger half, and tells how far before the end of the loop that begins.
    #[inline]
    pub(super) fn take_back(&self) -> Option<(S, usize)> {
        self.take(|items, after| {
            let kept = halve(items.size());
            let (front, back) = items.divide(kept);
            *after += back.size();
            ((back, *after), (kept > 0).then_some(front))
        })
    }

    /// Has `part` divide the items, if there are any, into what it takes and what it leaves.
    #[inline(always)]
    fn take<T>(&self, part: impl FnOnce(S, &mut usize) -> (T, Option<S>)) -> Option<T> {
        let mut contents = (!self.is_empty()).then(|| self.contents.lock())?;
        let (taken, left) = part(contents.items.take()?, &mut contents.after);
        self.is_empty.store(left.is_none(), Relaxed);
        contents.items = left;
        Some(taken)
    }
}

#[inline]
fn split<S: Items>(items: S, most: usize) -> (S, Option<S>) {
    if items.size() <= most {
        return (items, None);
    }
    let (front, back) = items.divide(most);
    (front, Some(back))
}

#[cfg(all(test, not(greenfork_loom)))]
mod tests {
    use super::*;

    #[test]
    fn the_two_ends_meet_and_each_item_is_taken_once() {
        let (first, backlog) = Backlog::new(10..20, &Pace::timed(15, 15));
        assert_eq!((first, backlog.take_front(2)), (10..11, Some(11..13)));
        assert_eq!(backlog.take_back(), Some((16..20, 9)));
        assert_eq!(backlog.take_back(), Some((14..16, 11)));
        assert_eq!(backlog.take_back(), Some((13..14, 12)));
        assert_eq!((backlog.take_front(1), backlog.take_back()), (None, None));
    }
}

#[cfg(all(test, greenfork_loom))]
mod model {
    use std::ops::Range;
    use std::sync::Arc;

    use super::*;
    use crate::primitive::model;

    #[test]
    fn the_owner_runs_every_item_that_a_helper_leaves() {
        model::check_endings(3, &[2..4, 3..4, 4..4], || {
            let (first, backlog) = Backlog::new(0..4, &Pace::fixed(4, 4));
            let backlog = Arc::new(backlog);
            let helper = model::spawn(&backlog, Backlog::<Range<usize>>::take_back);
            let later = std::iter::from_fn(|| backlog.take_front(1)).flatten();
            let own: Vec<usize> = first.chain(later).collect();
            let taken = helper.join().unwrap().map_or(4..4, |(items, _)| items);
            assert!(own.into_iter().chain(taken.clone()).eq(0..4));
            taken
        });
    }
}
