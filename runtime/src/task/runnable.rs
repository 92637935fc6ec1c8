//! The right to run a thread, and a queue of such rights that never allocates.

use std::ops::Deref;
use std::ptr::NonNull;

use super::{Record, Task};

/// The sole right to run a thread, or to wake one that is not green.
///
/// It stands for the reference that a started thread holds on its own record until it ends, so it
/// has no destructor: parking forgets it, and the winning waker makes it anew.
#[must_use = "a thread whose runnable is dropped never runs again"]
pub(crate) struct Runnable(NonNull<Record>);

// SAFETY: queues may pass it between kernel threads. `Fiber::resume` decides where it may run.
unsafe impl Send for Runnable {}

impl Runnable {
    /// # Safety
    /// The caller has just won `record` from its parker, or is that thread and is giving way.
    #[inline(always)]
    pub(crate) unsafe fn from_record(record: NonNull<Record>) -> Self {
        Self(record)
    }

    /// The record, for use beyond the life of `self`.
    #[inline(always)]
    pub(crate) fn as_ptr(&self) -> NonNull<Record> {
        self.0
    }

    /// The reference of a thread that will not run again.
    #[inline]
    pub(crate) fn into_task(self) -> Task {
        Task(self.0)
    }

    /// Ends the thread if only its join handle could be watching.
    ///
    /// # Safety
    /// The caller owns another reference, which it does not share.
    #[inline]
    pub(crate) unsafe fn end_unwatched(self) -> Result<(), Self> {
        if self.life.end_owning_two() {
            Ok(())
        } else {
            Err(self)
        }
    }
}

impl Deref for Runnable {
    type Target = Record;

    #[inline(always)]
    fn deref(&self) -> &Record {
        // SAFETY: until this right is used, a thread cannot end and an external waiter cannot go on.
        unsafe { self.0.as_ref() }
    }
}

impl Task {
    /// Turns a queue's reference into the right to start the thread, unless somebody has started it.
    #[inline]
    pub(crate) fn claim(self) -> Result<Runnable, Self> {
        if self.life.claim(0) {
            Ok(Runnable(self.into_raw()))
        } else {
            Err(self)
        }
    }

    /// As [`claim`](Self::claim), but cheaper.
    ///
    /// # Safety
    /// The caller owns another reference, and shares neither.
    #[inline]
    pub(crate) unsafe fn claim_as_owner(self) -> Result<Runnable, Self> {
        if self.life.claim_owning_two() {
            Ok(Runnable(self.into_raw()))
        } else {
            Err(self)
        }
    }

    /// Takes the right to start the thread, leaving its queue's reference stale.
    #[inline]
    pub(crate) fn claim_in_place(&self) -> Option<Runnable> {
        self.life.claim(1).then_some(Runnable(self.0))
    }
}

/// A first-in, first-out list, linked through the records.
#[must_use = "threads whose runnables are dropped never run again"]
pub(crate) struct RunList {
    first: Option<NonNull<Record>>,
    /// Meaningless while the list is empty.
    last: Option<NonNull<Record>>,
}

// SAFETY: it is a collection of `Runnable`s.
unsafe impl Send for RunList {}

impl RunList {
    #[inline]
    pub(crate) const fn new() -> Self {
        Self {
            first: None,
            last: None,
        }
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.first.is_none()
    }

    #[inline(always)]
    pub(crate) fn first(&self) -> Option<&Record> {
        // SAFETY: a member cannot end while it is in the list.
        self.first.map(|first| unsafe { first.as_ref() })
    }

    pub(crate) fn contains(&self, thread: &Record) -> bool {
        // SAFETY: a member cannot end while it is in the list, which holds the right to its link.
        let next = |member: &NonNull<Record>| unsafe { member.as_ref() }.next.get();
        std::iter::successors(self.first, next).any(|member| member == NonNull::from(thread))
    }

    /// Takes out the first thread that is `wanted`.
    pub(crate) fn remove_first(&mut self, wanted: impl Fn(&Record) -> bool) -> Option<Runnable> {
        let mut skipped = Self::new();
        let found = self.find_map(|thread| {
            if wanted(&thread) {
                return Some(thread);
            }
            skipped.push(thread);
            None
        });
        if let Some(last) = skipped.last {
            // SAFETY: the list holds the right to run each member, which covers its link.
            unsafe { last.as_ref() }.next.set(self.first);
            self.last = self.first.and(self.last).or(skipped.last);
            self.first = skipped.first;
        }
        found
    }

    pub(crate) fn push_front(&mut self, thread: Runnable) {
        if self.is_empty() {
            self.last = Some(thread.0);
        }
        thread.next.set(self.first.replace(thread.0));
    }

    #[inline(always)]
    pub(crate) fn push(&mut self, thread: Runnable) {
        thread.next.set(None);
        if self.is_empty() {
            self.first = Some(thread.0);
        } else {
            // SAFETY: a list with a first member has a last, and holds the right to its link.
            unsafe { self.last.unwrap_unchecked().as_ref() }
                .next
                .set(Some(thread.0));
        }
        self.last = Some(thread.0);
    }
}

impl Default for RunList {
    fn default() -> Self {
        Self::new()
    }
}

impl Iterator for RunList {
    type Item = Runnable;

    #[inline]
    fn next(&mut self) -> Option<Runnable> {
        let thread = Runnable(self.first?);
        self.first = thread.next.get();
        Some(thread)
    }
}

impl Extend<Runnable> for RunList {
    #[inline]
    fn extend<I: IntoIterator<Item = Runnable>>(&mut self, threads: I) {
        threads.into_iter().for_each(|thread| self.push(thread));
    }
}
