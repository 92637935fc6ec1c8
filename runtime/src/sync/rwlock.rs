//! Many readers or one writer.

use std::time::{Duration, Instant};
use std::{fmt, ptr};

use super::guard::{describe, guard, relocking};
use super::raw::{Access, Hold, RawRwLock};
use crate::primitive::const_fn;
use crate::wait::{Call, Moment};

/// A lock that lends its data to any number of readers, or to one writer.
///
/// Threads that have to wait are woken in order. A running thread may take the lock before a woken one
/// has been scheduled, but after two such losses the lock is handed over, so neither kind starves. A reader
/// waits behind a waiting writer: to read again while holding a read guard, use
/// [`read_recursive`](Self::read_recursive). A deadlock through this lock fails no call.
///
/// ```
/// use greenfork::sync::RwLock;
///
/// let names = RwLock::new(vec!["fork"]);
/// names.write().push("join");
/// let (first, count) = greenfork::join(|| names.read()[0], || names.read().len());
/// assert_eq!((first, count), ("fork", 2));
/// ```
#[repr(transparent)]
pub struct RwLock<T: ?Sized>(lock_api::RwLock<RawRwLock, T>);

impl<T> RwLock<T> {
    const_fn! {
        /// An unlocked lock around `value`.
        #[inline]
        pub const fn new(value: T) -> Self {
            Self(lock_api::RwLock::from_raw(RawRwLock::new(), value))
        }
    }

    /// Takes the data out.
    #[inline]
    pub fn into_inner(self) -> T {
        self.0.into_inner()
    }
}

impl<T: ?Sized> RwLock<T> {
    /// Waits until no writer holds the lock or is ahead in the queue.
    #[inline]
    pub fn read(&self) -> RwLockReadGuard<'_, T> {
        // SAFETY: the hold is this lock's, for reading.
        unsafe { self.read_guard(self.acquire(Access::Read)) }
    }

    /// As [`read`](Self::read), but joins any current readers even if a writer is waiting. It is
    /// safe to nest, and can starve writers.
    #[inline]
    pub fn read_recursive(&self) -> RwLockReadGuard<'_, T> {
        // SAFETY: the hold is this lock's, for reading.
        unsafe { self.read_guard(self.acquire(Access::ReadRecursive)) }
    }

    /// Locks for reading if that takes no waiting.
    #[inline]
    pub fn try_read(&self) -> Option<RwLockReadGuard<'_, T>> {
        self.0.try_read().map(RwLockReadGuard)
    }

    /// As [`read`](Self::read), but waits for at most `timeout`.
    pub fn try_read_for(&self, timeout: Duration) -> Option<RwLockReadGuard<'_, T>> {
        let hold = self.acquire_by(Access::Read, |call| call.deadline_after(timeout))?;
        // SAFETY: the hold is this lock's, for reading.
        Some(unsafe { self.read_guard(hold) })
    }

    /// As [`read`](Self::read), but waits until `deadline` at the latest.
    pub fn try_read_until(&self, deadline: Instant) -> Option<RwLockReadGuard<'_, T>> {
        self.try_read_for(Call::enter_no_switch().time_until(deadline))
    }

    /// Waits until the caller has the lock to itself.
    #[inline]
    pub fn write(&self) -> RwLockWriteGuard<'_, T> {
        // SAFETY: the hold is this lock's, for writing.
        unsafe { self.write_guard(self.acquire(Access::Write)) }
    }

    /// Locks for writing if that takes no waiting.
    #[inline]
    pub fn try_write(&self) -> Option<RwLockWriteGuard<'_, T>> {
        self.0.try_write().map(RwLockWriteGuard)
    }

    /// As [`write`](Self::write), but waits for at most `timeout`.
    pub fn try_write_for(&self, timeout: Duration) -> Option<RwLockWriteGuard<'_, T>> {
        let hold = self.acquire_by(Access::Write, |call| call.deadline_after(timeout))?;
        // SAFETY: the hold is this lock's, for writing.
        Some(unsafe { self.write_guard(hold) })
    }

    /// As [`write`](Self::write), but waits until `deadline` at the latest.
    pub fn try_write_until(&self, deadline: Instant) -> Option<RwLockWriteGuard<'_, T>> {
        self.try_write_for(Call::enter_no_switch().time_until(deadline))
    }

    /// Whether a reader or a writer holds the lock at this moment.
    #[inline]
    pub fn is_locked(&self) -> bool {
        let _call = Call::enter();
        self.0.is_locked()
    }

    /// Whether a writer holds the lock at this moment.
    #[inline]
    pub fn is_locked_exclusive(&self) -> bool {
        let _call = Call::enter();
        self.0.is_locked_exclusive()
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

    #[inline(always)]
    fn acquire(&self, access: Access) -> Hold {
        self.acquire_by(access, |_| Moment::NEVER)
            .expect("a wait with no deadline cannot time out")
    }

    #[inline(always)]
    fn acquire_by(&self, access: Access, deadline: impl FnOnce(&Call) -> Moment) -> Option<Hold> {
        let call = Call::enter_cancellable();
        // SAFETY: nothing is unlocked through it.
        let raw = unsafe { self.0.raw() };
        raw.acquire(&call, access, deadline(&call))
            .map_err(|error| error.unwind_unless_timed_out(&call))
            .ok()
    }

    /// # Safety
    /// `hold` is this lock's, for reading, and no other guard has it.
    #[inline(always)]
    unsafe fn read_guard(&self, hold: Hold) -> RwLockReadGuard<'_, T> {
        // SAFETY: the caller's promise.
        RwLockReadGuard(unsafe { self.0.make_read_guard_unchecked(hold) })
    }

    /// # Safety
    /// `hold` is this lock's, for writing, and no other guard has it.
    #[inline(always)]
    unsafe fn write_guard(&self, hold: Hold) -> RwLockWriteGuard<'_, T> {
        // SAFETY: the caller's promise.
        RwLockWriteGuard(unsafe { self.0.make_write_guard_unchecked(hold) })
    }

    fn around(inner: &lock_api::RwLock<RawRwLock, T>) -> &Self {
        // SAFETY: this type is a transparent wrapper, and the lifetime is that of the reference.
        unsafe { &*(ptr::from_ref(inner) as *const Self) }
    }
}

impl<T: Default> Default for RwLock<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T> From<T> for RwLock<T> {
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for RwLock<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Unlike `try_read`, this is no checkpoint.
        let call = Call::enter_no_switch();
        // SAFETY: nothing is unlocked through it.
        let hold = unsafe { self.0.raw() }.try_acquire(&call, Access::Read);
        // SAFETY: the hold is this lock's, for reading.
        let guard = hold.map(|hold| unsafe { self.read_guard(hold) });
        describe(f, "RwLock", guard.as_deref())
    }
}

guard! {
    /// Holds an [`RwLock`] for reading until it is dropped. It is not `Send`.
    RwLockReadGuard(lock_api::RwLockReadGuard, RawRwLock) -> MappedRwLockReadGuard
}
relocking!(RwLockReadGuard(lock_api::RwLockReadGuard));

impl<'a, T: ?Sized> RwLockReadGuard<'a, T> {
    /// The lock that the guard holds.
    pub fn rwlock(guard: &Self) -> &'a RwLock<T> {
        RwLock::around(lock_api::RwLockReadGuard::rwlock(&guard.0))
    }
}

guard! {
    /// Holds an [`RwLock`] for writing until it is dropped. It is not `Send`.
    RwLockWriteGuard(lock_api::RwLockWriteGuard, RawRwLock) -> MappedRwLockWriteGuard, mut
}
relocking!(RwLockWriteGuard(lock_api::RwLockWriteGuard));

impl<'a, T: ?Sized> RwLockWriteGuard<'a, T> {
    /// The lock that the guard holds.
    pub fn rwlock(guard: &Self) -> &'a RwLock<T> {
        RwLock::around(lock_api::RwLockWriteGuard::rwlock(&guard.0))
    }

    /// Goes on as a reader, with no writer in between. Readers at the front of the queue join in.
    pub fn downgrade(guard: Self) -> RwLockReadGuard<'a, T> {
        RwLockReadGuard(lock_api::RwLockWriteGuard::downgrade(guard.0))
    }
}

guard! {
    /// Holds an [`RwLock`] for reading until it is dropped, and gives a part of its data.
    MappedRwLockReadGuard(lock_api::MappedRwLockReadGuard, RawRwLock) -> MappedRwLockReadGuard
}

guard! {
    /// Holds an [`RwLock`] for writing until it is dropped, and gives a part of its data.
    MappedRwLockWriteGuard(lock_api::MappedRwLockWriteGuard, RawRwLock) -> MappedRwLockWriteGuard, mut
}
