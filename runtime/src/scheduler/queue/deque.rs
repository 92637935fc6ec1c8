//! A deque of threads that have not started.
//!
//! A joiner may claim a thread where it lies, which leaves a *stale* entry for someone to pop later.

use std::cell::Cell;
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use crossbeam_utils::CachePadded;

use crate::primitive::deque;
use crate::scheduler::heuristics::tuning::stale_to_sweep;
use crate::task::{Record, Task};

/// The owner's end.
#[derive(Default)]
pub(crate) struct Deque {
    entries: deque::Deque<Task>,
    /// How often the owner has pushed on the empty deque. While it changes, the owner is keeping up.
    refills: Arc<CachePadded<AtomicU32>>,
    /// The address of the last entry to be pushed, or zero once something has been popped.
    newest: Cell<usize>,
    stale: Cell<usize>,
}

impl Deque {
    pub(super) fn stealer(&self) -> Stealer {
        Stealer {
            entries: self.entries.stealer(),
            refills: self.refills.clone(),
        }
    }

    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.entries.len()
    }

    #[inline(always)]
    pub(super) fn push(&self, thread: Task) {
        if self.entries.is_empty() {
            self.refills
                .store(self.refills.load(Relaxed).wrapping_add(1), Relaxed);
        }
        self.put_back(thread);
    }

    /// The newest entry.
    #[inline(always)]
    pub(crate) fn pop(&self) -> Option<Task> {
        self.newest.set(0);
        self.entries.pop()
    }

    /// Undoes a pop, without it looking to thieves like a refill.
    #[inline(always)]
    pub(crate) fn put_back(&self, thread: Task) {
        self.newest.set(ptr::from_ref::<Record>(&thread).addr());
        self.entries.push(thread);
    }

    /// Whether some other thread is known to have been pushed after `thread`.
    #[inline(always)]
    pub(crate) fn buries(&self, thread: &Record) -> bool {
        self.newest.get() != ptr::from_ref(thread).addr() && self.newest.get() != 0
    }

    /// Counts a new stale entry, and tells whether they could now be most of the deque.
    #[inline]
    pub(crate) fn note_stale(&self) -> bool {
        self.stale.update(|stale| stale + 1);
        self.stale.get() >= stale_to_sweep(self.len())
    }

    #[cold]
    pub(crate) fn remove_stale(&self, mut release: impl FnMut(Task)) {
        self.stale.set(0);
        let entries: Vec<Task> = std::iter::from_fn(|| self.pop()).collect();
        for thread in entries.into_iter().rev() {
            if thread.life.is_started() {
                release(thread)
            } else {
                self.put_back(thread)
            }
        }
    }
}

/// The thieves' end.
pub(crate) struct Stealer {
    entries: deque::Stealer<Task>,
    refills: Arc<CachePadded<AtomicU32>>,
}

impl Stealer {
    pub(crate) fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub(crate) fn len(&self) -> usize {
        self.entries.len()
    }

    pub(crate) fn refills(&self) -> u32 {
        self.refills.load(Relaxed)
    }

    /// The oldest entry.
    pub(crate) fn steal(&self) -> Option<Task> {
        self.entries.steal()
    }
}
