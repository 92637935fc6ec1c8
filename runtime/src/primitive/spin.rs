//! A lock for critical sections of a few instructions.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

use super::atomic::{AtomicBool, Ordering};
use super::facade::Spinners;
use super::{UnsafeCell, const_fn};

/// A test-and-set lock. All-zero bytes are an unlocked lock around an all-zero `T`.
///
/// A green thread must not suspend while it holds one. The flag is next to the value's first fields.
#[repr(C)]
pub(crate) struct SpinLock<T> {
    locked: AtomicBool,
    spinners: Spinners,
    value: UnsafeCell<T>,
}

// SAFETY: the lock lends the value to one thread at a time, which is no more than sending it.
unsafe impl<T: Send> Sync for SpinLock<T> {}

impl<T> SpinLock<T> {
    const_fn! {
        pub(crate) const fn new(value: T) -> Self {
            Self {
                locked: AtomicBool::new(false),
                spinners: Spinners::new(),
                value: UnsafeCell::new(value),
            }
        }
    }

    #[inline]
    pub(crate) fn lock(&self) -> SpinGuard<'_, T> {
        if !self.try_acquire() {
            self.acquire_contended();
        }
        SpinGuard {
            lock: self,
            borrow: PhantomData,
        }
    }

    /// # Safety
    /// Any guard is one that will never be used or dropped, and the value is fit to be seen.
    #[allow(dead_code, reason = "for the C library, which few builds include")]
    pub(crate) unsafe fn force_unlock(&self) {
        self.locked.store(false, Ordering::Release);
    }

    /// A failed attempt stores nothing: loom cannot order such a store before the unlock.
    #[inline]
    fn try_acquire(&self) -> bool {
        self.locked
            .compare_exchange(false, true, Ordering::Acquire, Ordering::Relaxed)
            .is_ok()
    }

    #[cold]
    fn acquire_contended(&self) {
        loop {
            self.spinners.wait_while(&self.locked);
            if self.try_acquire() {
                return;
            }
        }
    }
}

impl<T: Default> Default for SpinLock<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

/// Holds a [`SpinLock`] until it is dropped.
#[must_use = "the lock is released when the guard is dropped"]
pub(crate) struct SpinGuard<'a, T> {
    lock: &'a SpinLock<T>,
    /// Makes the guard `Sync` only if `T` is.
    borrow: PhantomData<&'a mut T>,
}

impl<'a, T> SpinGuard<'a, T> {
    /// Unlocks, and gives the lock to take again later.
    #[inline]
    pub(crate) fn unlock(self) -> &'a SpinLock<T> {
        self.lock
    }
}

impl<T> Deref for SpinGuard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: this is the only guard, and the result borrows from it.
        self.lock.value.with(|value| unsafe { &*value })
    }
}

impl<T> DerefMut for SpinGuard<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: this is the only guard, and the result borrows from it exclusively.
        self.lock.value.with_mut(|value| unsafe { &mut *value })
    }
}

impl<T> Drop for SpinGuard<'_, T> {
    #[inline]
    fn drop(&mut self) {
        self.lock.locked.store(false, Ordering::Release);
        self.lock.spinners.flag_cleared();
    }
}

#[cfg(all(test, greenfork_loom))]
mod model {
    use std::sync::Arc;

    use super::SpinLock;

    #[test]
    fn three_threads_exclude_each_other() {
        loom::model(|| {
            let counter = Arc::new(SpinLock::new(0));
            let others = [counter.clone(), counter.clone()]
                .map(|counter| loom::thread::spawn(move || *counter.lock() += 1));
            *counter.lock() += 1;
            others.into_iter().for_each(|other| other.join().unwrap());
            assert_eq!(*counter.lock(), 3);
        });
    }
}
