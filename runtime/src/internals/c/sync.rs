//! The raw locks. All-zero bytes are a valid one of each, except the barrier.
//!
//! Each `is_busy` also waits for a waker to be done with the memory, which may then be freed.

use std::ops::{Deref, DerefMut};
use std::time::Duration;

use crate::Deadlock;
use crate::primitive::{SpinGuard, SpinLock};
pub use crate::sync::raw::rwlock::Access;
use crate::sync::raw::{RawBarrier, RawCondvar, RawMutex, RawRwLock, RawSemaphore, WaitError};
use crate::wait::{Call, Moment};

/// Why a wait ended without what it was for.
#[derive(Debug)]
pub enum Failure {
    /// The time ran out.
    TimedOut,
    /// It would never have ended.
    Deadlock(Deadlock),
}

/// Runs `wait` with the deadline that `timeout` gives.
#[inline]
fn within<T>(
    timeout: Option<Duration>,
    wait: impl FnOnce(&Call, Moment) -> Result<T, WaitError>,
) -> Result<T, Failure> {
    let call = Call::enter_no_switch();
    let deadline = timeout.map_or(Moment::NEVER, |timeout| call.deadline_after(timeout));
    wait(&call, deadline).map_err(|error| match error {
        WaitError::TimedOut => Failure::TimedOut,
        WaitError::Deadlock(cycle) => Failure::Deadlock(Deadlock::new(cycle)),
        WaitError::Cancelled => unreachable!("a C thread cannot be cancelled"),
    })
}

macro_rules! wrappers {
    ($($(#[$doc:meta])* $name:ident($raw:ty);)*) => {$(
        $(#[$doc])*
        pub struct $name($raw);

        impl std::fmt::Debug for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }
    )*};
}

wrappers! {
    /// A mutex that knows its owner.
    Mutex(RawMutex);
    /// A condition variable.
    Condvar(RawCondvar);
    /// A read-write lock.
    RwLock(RawRwLock);
    /// A counting semaphore.
    Semaphore(RawSemaphore);
    /// A reusable barrier.
    Barrier(RawBarrier);
}

impl Mutex {
    /// The id of the thread that holds it, which is exact if that is the caller.
    #[inline(always)]
    pub fn owner(&self) -> Option<u64> {
        self.0.owner()
    }

    /// Takes it if it is free. `caller` is the id of the calling thread.
    #[inline(always)]
    pub fn try_lock(&self, caller: u64) -> bool {
        self.0.try_acquire_for(caller)
    }

    /// Takes it. Only a wait with no timeout can be a deadlock.
    pub fn lock(&self, timeout: Option<Duration>) -> Result<(), Failure> {
        within(timeout, |call, deadline| self.0.acquire(call, deadline)).map(drop)
    }

    /// # Safety
    /// The caller holds it.
    #[inline(always)]
    pub unsafe fn unlock(&self) {
        // SAFETY: the caller's promise. There are no guards.
        unsafe { self.0.release() }
    }

    /// Unlocks, if `caller` is the owner and has nobody to wake.
    ///
    /// # Safety
    /// `caller` is the id of the calling thread.
    #[inline(always)]
    pub unsafe fn try_unlock(&self, caller: u64) -> bool {
        // SAFETY: the caller's promise. There are no guards.
        unsafe { self.0.try_release_for(caller) }
    }

    /// Whether it is held or waited for.
    pub fn is_busy(&self) -> bool {
        self.0.has_waiters() || self.owner().is_some()
    }
}

impl Default for Condvar {
    fn default() -> Self {
        Self(RawCondvar::new())
    }
}

impl Condvar {
    /// Unlocks `mutex` and waits. However that ends, the caller has the lock again on return.
    ///
    /// # Safety
    /// The caller holds `mutex`.
    pub unsafe fn wait(&self, mutex: &Mutex, timeout: Option<Duration>) -> Result<(), Failure> {
        // SAFETY: the caller's promise. There are no guards.
        within(timeout, |call, deadline| unsafe {
            self.0.wait(call, &mutex.0, deadline)
        })
    }

    /// Wakes up to `limit` waiters.
    pub fn notify(&self, limit: usize) {
        self.0.notify(&Call::enter_no_switch(), limit);
    }

    /// Whether it is waited for.
    pub fn is_busy(&self) -> bool {
        self.0.has_waiters(&Call::enter_no_switch())
    }
}

impl RwLock {
    /// The id of the thread that holds it for writing, which is exact if that is the caller.
    pub fn writer(&self) -> Option<u64> {
        self.0.writer()
    }

    /// Whether anybody holds it.
    pub fn is_held(&self) -> bool {
        self.0.is_held()
    }

    /// Takes it if that needs no wait.
    pub fn try_lock(&self, access: Access) -> bool {
        self.0
            .try_acquire(&Call::enter_no_switch(), access)
            .is_some()
    }

    /// Takes it. It never reports a deadlock.
    pub fn lock(&self, access: Access, timeout: Option<Duration>) -> Result<(), Failure> {
        within(timeout, |call, deadline| {
            self.0.acquire(call, access, deadline)
        })
        .map(drop)
    }

    /// # Safety
    /// The caller holds it.
    pub unsafe fn unlock(&self) {
        // SAFETY: the caller's promise. There are no guards.
        unsafe { self.0.release() }
    }

    /// Whether it is held or waited for.
    pub fn is_busy(&self) -> bool {
        self.0.has_waiters() || self.is_held()
    }
}

impl Semaphore {
    /// One with that many permits.
    pub fn new(permits: usize) -> Self {
        Self(RawSemaphore::new(permits))
    }

    /// Takes a permit.
    pub fn acquire(&self, timeout: Option<Duration>) -> Result<(), Failure> {
        within(timeout, |call, deadline| self.0.acquire(call, deadline))
    }

    /// Takes a permit if there is one.
    pub fn try_acquire(&self) -> bool {
        self.0.try_acquire(&Call::enter_no_switch())
    }

    /// Adds a permit, or returns `false` if `limit` are spare already.
    pub fn release(&self, limit: usize) -> bool {
        self.0.release(&Call::enter_no_switch(), limit)
    }

    /// The spare permits.
    pub fn available(&self) -> usize {
        self.0.available(&Call::enter_no_switch())
    }

    /// Whether it is waited for.
    pub fn is_busy(&self) -> bool {
        self.0.has_waiters()
    }
}

impl Barrier {
    /// One for that many threads.
    pub fn new(parties: usize) -> Self {
        Self(RawBarrier::new(parties))
    }

    /// Waits for the round to be full, and tells whether the caller came last.
    pub fn wait(&self) -> bool {
        within(None, |call, _| self.0.wait(call)).is_ok_and(|came_last| came_last)
    }

    /// Whether it is waited for.
    pub fn is_busy(&self) -> bool {
        self.0.has_waiters()
    }
}

/// The runtime's spin lock, which must not be held across a switch.
#[derive(Default)]
#[allow(missing_debug_implementations, reason = "nothing prints it")]
pub struct Spin<T>(SpinLock<T>);

/// Holds a [`Spin`] until it is dropped.
#[allow(missing_debug_implementations, reason = "nothing prints it")]
pub struct Spun<'lock, T>(SpinGuard<'lock, T>);

impl<T> Spin<T> {
    /// Takes it.
    #[inline(always)]
    pub fn lock(&self) -> Spun<'_, T> {
        Spun(self.0.lock())
    }

    /// Unlocks it, whoever has it.
    ///
    /// # Safety
    /// Any guard is one that will never be used or dropped, and the value is fit to be seen.
    pub unsafe fn force_unlock(&self) {
        // SAFETY: the caller's promise.
        unsafe { self.0.force_unlock() }
    }
}

impl<T> Deref for Spun<'_, T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T> DerefMut for Spun<'_, T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0
    }
}
