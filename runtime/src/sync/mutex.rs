//! Mutual exclusion.

use std::fmt;
use std::time::{Duration, Instant};

use super::guard::{describe, guard, relocking};
use super::raw::RawMutex;
use crate::primitive::const_fn;
use crate::task::Reason;
use crate::wait::{Call, Moment};

/// A lock that lends its data to one thread at a time.
///
/// A running thread may take the lock ahead of those that wait, which is much faster than taking
/// turns. Still, nobody starves: a waiter that has been overtaken twice is handed the lock.
///
/// ```
/// use greenfork::sync::Mutex;
///
/// let total = Mutex::new(0);
/// greenfork::scope(|s| {
///     for n in 1..=4 {
///         let total = &total;
///         s.spawn(move || *total.lock() += n);
///     }
/// });
/// assert_eq!(total.into_inner(), 10);
/// ```
#[repr(transparent)]
pub struct Mutex<T: ?Sized>(lock_api::Mutex<RawMutex, T>);

impl<T> Mutex<T> {
    const_fn! {
        /// An unlocked mutex around `value`.
        #[inline]
        pub const fn new(value: T) -> Self {
            Self(lock_api::Mutex::from_raw(RawMutex::new(), value))
        }
    }

    /// Takes the data out.
    #[inline]
    pub fn into_inner(self) -> T {
        self.0.into_inner()
    }
}

impl<T: ?Sized> Mutex<T> {
    /// Waits for the lock.
    ///
    /// # Panics
    ///
    /// If the wait would close a cycle of threads that each wait for the next, by a join or for a
    /// mutex. Locking a mutex twice is the shortest such cycle. The message lists the threads, as
    /// [`Deadlock`](crate::Deadlock) does.
    #[inline(always)]
    #[track_caller]
    pub fn lock(&self) -> MutexGuard<'_, T> {
        let call = Call::enter_cancellable();
        match self.raw().acquire(&call, Moment::NEVER) {
            // SAFETY: this thread has just taken the lock.
            Ok(hold) => MutexGuard(unsafe { self.0.make_guard_unchecked(hold) }),
            Err(error) => error.unwind(&call),
        }
    }

    /// Takes the lock if it is free.
    #[inline]
    pub fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
        self.0.try_lock().map(MutexGuard)
    }

    /// Waits for the lock, for at most `timeout`. A wait that can time out is never a deadlock.
    #[track_caller]
    pub fn try_lock_for(&self, timeout: Duration) -> Option<MutexGuard<'_, T>> {
        let call = Call::enter_cancellable();
        self.lock_by(&call, Reason::Mutex, call.deadline_after(timeout))
    }

    /// Waits for the lock, until `deadline` at the latest.
    #[track_caller]
    pub fn try_lock_until(&self, deadline: Instant) -> Option<MutexGuard<'_, T>> {
        let call = Call::enter_cancellable();
        self.lock_by(&call, Reason::Mutex, call.deadline_at(deadline))
    }

    /// Whether some thread holds the lock at this moment.
    #[inline]
    pub fn is_locked(&self) -> bool {
        let _call = Call::enter();
        self.0.is_locked()
    }

    /// The data, with no locking, as nobody else can reach it.
    #[inline]
    pub const fn get_mut(&mut self) -> &mut T {
        self.0.get_mut()
    }

    /// A pointer to the data. It takes no lock.
    #[inline]
    pub const fn data_ptr(&self) -> *mut T {
        self.0.data_ptr()
    }

    #[track_caller]
    pub(super) fn lock_by(
        &self,
        call: &Call,
        reason: Reason,
        deadline: Moment,
    ) -> Option<MutexGuard<'_, T>> {
        match self.raw().acquire_as(call, reason, deadline) {
            // SAFETY: this thread has just taken the lock.
            Ok(hold) => Some(MutexGuard(unsafe { self.0.make_guard_unchecked(hold) })),
            Err(error) => {
                error.unwind_unless_timed_out(call);
                None
            }
        }
    }

    #[inline(always)]
    pub(super) fn raw(&self) -> &RawMutex {
        // SAFETY: every way to unlock through the result is itself unsafe.
        unsafe { self.0.raw() }
    }
}

impl<T: Default> Default for Mutex<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T> From<T> for Mutex<T> {
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for Mutex<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Unlike `try_lock`, this is no checkpoint.
        let call = Call::enter_no_switch();
        let hold = self.raw().try_acquire(&call);
        // SAFETY: this thread has just taken the lock.
        let guard = hold.map(|hold| unsafe { self.0.make_guard_unchecked(hold) });
        describe(f, "Mutex", guard.as_deref())
    }
}

guard! {
    /// Holds a [`Mutex`] until it is dropped.
    ///
    /// The lock belongs to the thread that took it, so the guard is not `Send`:
    ///
    /// ```compile_fail,E0277
    /// static LOCK: greenfork::sync::Mutex<()> = greenfork::sync::Mutex::new(());
    /// let guard = LOCK.lock();
    /// greenfork::spawn(move || drop(guard));
    /// ```
    MutexGuard(lock_api::MutexGuard, RawMutex) -> MappedMutexGuard, mut
}
relocking!(MutexGuard(lock_api::MutexGuard));

impl<'a, T: ?Sized> MutexGuard<'a, T> {
    /// Keeps the mutex locked for good, and gives its data.
    #[inline]
    pub fn leak(guard: Self) -> &'a mut T {
        lock_api::MutexGuard::leak(guard.0)
    }

    /// The mutex that the guard holds.
    #[inline]
    pub fn mutex(guard: &Self) -> &'a Mutex<T> {
        let inner = std::ptr::from_ref(lock_api::MutexGuard::mutex(&guard.0));
        // SAFETY: `Mutex` is a transparent wrapper, and the lifetime is that of the reference.
        unsafe { &*(inner as *const Mutex<T>) }
    }
}

guard! {
    /// Holds a [`Mutex`] until it is dropped, and gives a part of its data.
    MappedMutexGuard(lock_api::MappedMutexGuard, RawMutex) -> MappedMutexGuard, mut
}
