//! The stages of a pipeline with their types hidden, and the slots between them.
//!
//! Items are numbered as they are read. Whoever has a [`Job`] has the sole use of its stage's slots for
//! its current item, and of the stage itself if that is serial.

use std::sync::Arc;

use super::board::Job;
use crate::primitive::UnsafeCell;

/// What came of an item.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Flow {
    Next,
    /// The source has no such item.
    Exhausted,
    Failed,
}

pub(super) trait Stage: Sync {
    fn is_serial(&self) -> bool;

    /// # Safety
    /// `item` is the current one of the caller's job for this stage.
    unsafe fn step(&self, item: u64) -> Flow;

    /// Works through `job` until it is over or cut short. Returns what came of its last item.
    ///
    /// # Safety
    /// The job is for this stage, and has not been run.
    unsafe fn run(&self, job: &mut Job<'_>) -> Flow {
        let mut flow = Flow::Next;
        job.each_item(|item| {
            // SAFETY: the caller's promise.
            flow = unsafe { self.step(item) };
            flow == Flow::Next
        });
        flow
    }
}

pub(super) struct Parallel<F>(pub(super) F);

impl<F: Fn(u64) -> Flow + Sync> Stage for Parallel<F> {
    fn is_serial(&self) -> bool {
        false
    }

    #[inline(always)]
    unsafe fn step(&self, item: u64) -> Flow {
        self.0(item)
    }
}

/// Neighbouring stages run on different cores, so each has its own cache lines.
#[repr(align(128))]
pub(super) struct Serial<F>(UnsafeCell<F>);

// SAFETY: one thread at a time has the closure, which is no more than sending it.
unsafe impl<F: Send> Sync for Serial<F> {}

impl<F: FnMut(u64) -> Flow + Send> Serial<F> {
    pub(super) fn new(step: F) -> Self {
        Self(UnsafeCell::new(step))
    }
}

impl<F: FnMut(u64) -> Flow + Send> Stage for Serial<F> {
    fn is_serial(&self) -> bool {
        true
    }

    #[inline(always)]
    unsafe fn step(&self, item: u64) -> Flow {
        // SAFETY: a serial stage has one job at a time, and it is the caller's.
        self.0.with_mut(|step| unsafe { (*step)(item) })
    }
}

/// A ring with a place for each item in flight. What is left in it is dropped with it.
pub(super) struct Slots<T>(Box<[UnsafeCell<Option<T>>]>);

// SAFETY: one thread at a time has each slot, which is no more than sending its value.
unsafe impl<T: Send> Sync for Slots<T> {}

impl<T> Slots<T> {
    pub(super) fn new(window: usize) -> Arc<Self> {
        let slots = (0..window.next_power_of_two()).map(|_| UnsafeCell::new(None));
        Arc::new(Self(slots.collect()))
    }

    /// # Safety
    /// The caller has the slot of `item`.
    #[inline(always)]
    pub(super) unsafe fn put(&self, item: u64, value: T) {
        // SAFETY: the caller's promise. The slot is empty, as its last item has left the window.
        (self.slot(item)).with_mut(|slot| unsafe { slot.write(Some(value)) });
    }

    /// # Safety
    /// As [`put`](Self::put).
    #[inline(always)]
    pub(super) unsafe fn take(&self, item: u64) -> T {
        // SAFETY: the caller's promise.
        let value = self.slot(item).with_mut(|slot| unsafe { (*slot).take() });
        value.expect("the stage before has left the item")
    }

    #[inline(always)]
    fn slot(&self, item: u64) -> &UnsafeCell<Option<T>> {
        &self.0[item as usize & (self.0.len() - 1)]
    }
}
