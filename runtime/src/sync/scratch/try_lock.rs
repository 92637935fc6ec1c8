//! A lock that can only be tried. As nobody waits for it, it may be held for any time, and is given back
//! with a plain store.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

use crate::primitive::UnsafeCell;
use crate::primitive::atomic::{AtomicBool, Ordering};

pub(super) struct TryLock<T> {
    locked: AtomicBool,
    value: UnsafeCell<T>,
}

// SAFETY: the lock lends the value to one thread at a time, which is no more than sending it.
unsafe impl<T: Send> Sync for TryLock<T> {}

impl<T> TryLock<T> {
    pub(super) fn new(value: T) -> Self {
        Self {
            locked: AtomicBool::new(false),
            value: UnsafeCell::new(value),
        }
    }

    #[inline]
    pub(super) fn try_lock(&self) -> Option<Locked<'_, T>> {
        self.locked
            .compare_exchange(false, true, Ordering::Acquire, Ordering::Relaxed)
            .ok()?;
        Some(Locked {
            lock: self,
            borrow: PhantomData,
        })
    }
}

pub(super) struct Locked<'a, T> {
    lock: &'a TryLock<T>,
    /// Makes the guard `Sync` only if `T` is.
    borrow: PhantomData<&'a mut T>,
}

impl<T> Deref for Locked<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: this is the only guard, and the result borrows from it.
        self.lock.value.with(|value| unsafe { &*value })
    }
}

impl<T> DerefMut for Locked<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: this is the only guard, and the result borrows from it exclusively.
        self.lock.value.with_mut(|value| unsafe { &mut *value })
    }
}

impl<T> Drop for Locked<'_, T> {
    #[inline]
    fn drop(&mut self) {
        self.lock.locked.store(false, Ordering::Release);
    }
}

#[cfg(all(test, greenfork_loom))]
mod model {
    use std::sync::Arc;

    use super::TryLock;
    use crate::primitive::model;

    #[test]
    fn each_holder_sees_what_the_last_one_wrote() {
        model::check_endings(3, &[1, 2], || {
            let add = |lock: &TryLock<usize>| lock.try_lock().map(|mut sum| *sum += 1).is_some();
            let lock = Arc::new(TryLock::new(0));
            let other = model::spawn(&lock, add);
            let added = usize::from(add(&lock)) + usize::from(other.join().unwrap());
            assert_eq!(*lock.try_lock().unwrap(), added);
            added
        });
    }
}
