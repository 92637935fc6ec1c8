//! Follows what is dropped.

use std::sync::Arc;

use crate::Counter;

/// Makes values and counts their drops. Clones share the counts.
#[derive(Clone, Debug, Default)]
pub struct DropCounter(Arc<Counts>);

#[derive(Debug, Default)]
struct Counts {
    created: Counter,
    dropped: Counter,
}

impl DropCounter {
    /// A counter that has made no value yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// A new value whose drop is counted.
    pub fn value(&self) -> Counted {
        self.0.created.increment();
        Counted(self.clone())
    }

    /// How many values were made.
    pub fn created(&self) -> usize {
        self.0.created.get()
    }

    /// How many drops there were.
    pub fn dropped(&self) -> usize {
        self.0.dropped.get()
    }

    /// Panics unless there was exactly one drop for each value.
    #[track_caller]
    pub fn assert_all_dropped(&self) {
        assert_eq!(self.dropped(), self.created(), "drops against values made");
    }
}

/// A value made by [`DropCounter::value`].
#[derive(Debug)]
pub struct Counted(DropCounter);

impl Drop for Counted {
    fn drop(&mut self) {
        self.0.0.dropped.increment();
    }
}

/// Calls a closure when dropped.
#[must_use = "the closure runs when this is dropped"]
pub struct OnDrop<F: FnOnce()>(Option<F>);

impl<F: FnOnce()> OnDrop<F> {
    /// Defers `action`.
    pub fn new(action: F) -> Self {
        Self(Some(action))
    }
}

impl<F: FnOnce()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        if let Some(action) = self.0.take() {
            action();
        }
    }
}
