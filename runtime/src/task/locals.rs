//! Storage for a thread's own values, destroyed on that thread as it ends.

use std::any::Any;
use std::ptr::NonNull;

use super::Record;
use super::body::discard;

/// Values by key. Each has its own allocation, so it stays in place while others are added.
#[derive(Default)]
pub(crate) struct Locals {
    slots: Vec<Slot>,
    /// The keys that hold a value, oldest first.
    order: Vec<usize>,
    /// Runs the handlers of pending signals, once the thread has set any.
    pub(crate) on_signal: Option<fn()>,
}

#[derive(Clone, Copy, Default)]
pub(crate) enum Slot {
    #[default]
    Empty,
    Full(NonNull<dyn Any>),
    /// Its destructor has begun, and it may not come back.
    Destroyed,
}

impl Locals {
    pub(crate) fn get(&self, key: usize) -> Slot {
        self.slots.get(key).copied().unwrap_or_default()
    }

    /// Fills an empty slot. The value stays where it is until the thread ends.
    pub(crate) fn insert(&mut self, key: usize, value: Box<dyn Any>) -> NonNull<dyn Any> {
        debug_assert!(matches!(self.get(key), Slot::Empty));
        if self.slots.len() <= key {
            self.slots.resize(key + 1, Slot::Empty);
        }
        let value = Box::into_non_null(value);
        self.slots[key] = Slot::Full(value);
        self.order.push(key);
        value
    }

    fn take_newest(&mut self) -> Option<Box<dyn Any>> {
        let key = self.order.pop()?;
        match std::mem::replace(&mut self.slots[key], Slot::Destroyed) {
            // SAFETY: `insert` made this pointer from a box, and the slot no longer gives it out.
            Slot::Full(value) => Some(unsafe { Box::from_non_null(value) }),
            Slot::Empty | Slot::Destroyed => unreachable!("`order` lists only full slots"),
        }
    }
}

impl Record {
    /// # Safety
    /// The caller is this thread, and `access` runs none of the user's code.
    #[inline]
    pub(crate) unsafe fn with_locals<R>(&self, access: impl FnOnce(&mut Locals) -> R) -> R {
        // SAFETY: only this thread touches the cell, and the borrow cannot be re-entered.
        access(unsafe { (*self.locals.get()).get_or_insert_default() })
    }

    /// # Safety
    /// The caller is the runner.
    #[inline(always)]
    pub(super) unsafe fn has_locals(&self) -> bool {
        // SAFETY: only the runner touches the cell.
        unsafe { (*self.locals.get()).is_some() }
    }

    /// Runs the destructors, newest first. They may use and add other locals.
    ///
    /// # Safety
    /// The caller is this thread, has no fork, and will not use a borrow of a local again.
    #[inline]
    pub(crate) unsafe fn destroy_locals(&self) {
        #[cold]
        unsafe fn destroy(record: &Record) {
            // SAFETY: the caller is this thread, and destructors run outside the borrows.
            unsafe {
                record.run_shielded(std::ptr::null(), || {
                    while let Some(value) = record.with_locals(Locals::take_newest) {
                        discard(value);
                    }
                });
                *record.locals.get() = None;
            }
        }
        // SAFETY: the caller's promise.
        unsafe {
            if self.has_locals() {
                destroy(self);
            }
        }
    }
}
