//! Waiting for a change to the data in a mutex.

use std::fmt;
use std::time::{Duration, Instant};

use super::MutexGuard;
use super::raw::RawCondvar;
use crate::primitive::const_fn;
use crate::wait::{Call, Moment};

/// Lets threads wait, with a [`Mutex`](super::Mutex) unlocked, until another notifies them.
///
/// There are no spurious wake-ups, and waiters are notified in the order in which they came. However
/// a wait ends, by cancellation too, the thread first locks the mutex again.
///
/// ```
/// use greenfork::sync::{Condvar, Mutex};
///
/// let (ready, changed) = (Mutex::new(false), Condvar::new());
/// greenfork::join(
///     || changed.wait_while(&mut ready.lock(), |ready| !*ready),
///     || {
///         *ready.lock() = true;
///         changed.notify_one();
///     },
/// );
/// ```
pub struct Condvar(RawCondvar);

/// Tells how a timed wait on a [`Condvar`] ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WaitTimeoutResult(bool);

impl WaitTimeoutResult {
    /// Whether the time ran out first.
    #[inline]
    pub fn timed_out(self) -> bool {
        self.0
    }
}

impl Condvar {
    const_fn! {
        /// A condition variable with no waiters.
        pub const fn new() -> Self {
            Self(RawCondvar::new())
        }
    }

    /// Wakes the thread that has waited longest, and tells whether there was one.
    pub fn notify_one(&self) -> bool {
        self.0.notify(&Call::enter(), 1) == 1
    }

    /// Wakes all the waiting threads, and tells how many there were.
    pub fn notify_all(&self) -> usize {
        self.0.notify(&Call::enter(), usize::MAX)
    }

    /// Unlocks the mutex, waits to be notified, and locks it again. A notification sent after the
    /// unlock cannot miss this thread.
    pub fn wait<T: ?Sized>(&self, guard: &mut MutexGuard<'_, T>) {
        self.wait_by(guard, Moment::NEVER);
    }

    /// As [`wait`](Self::wait), but waits to be notified for at most `timeout`.
    pub fn wait_for<T: ?Sized>(
        &self,
        guard: &mut MutexGuard<'_, T>,
        timeout: Duration,
    ) -> WaitTimeoutResult {
        let deadline = Call::enter_no_switch().deadline_after(timeout);
        self.wait_by(guard, deadline)
    }

    /// As [`wait`](Self::wait), but waits to be notified until `deadline` at the latest.
    pub fn wait_until<T: ?Sized>(
        &self,
        guard: &mut MutexGuard<'_, T>,
        deadline: Instant,
    ) -> WaitTimeoutResult {
        let deadline = Call::enter_no_switch().deadline_at(deadline);
        self.wait_by(guard, deadline)
    }

    /// Waits for as long as `condition` holds of the data.
    pub fn wait_while<T: ?Sized, F: FnMut(&mut T) -> bool>(
        &self,
        guard: &mut MutexGuard<'_, T>,
        condition: F,
    ) {
        self.wait_while_by(guard, condition, Moment::NEVER);
    }

    /// As [`wait_while`](Self::wait_while), for at most `timeout` in all. It has timed out only if
    /// the condition still holds.
    pub fn wait_while_for<T: ?Sized, F: FnMut(&mut T) -> bool>(
        &self,
        guard: &mut MutexGuard<'_, T>,
        condition: F,
        timeout: Duration,
    ) -> WaitTimeoutResult {
        let deadline = Call::enter_no_switch().deadline_after(timeout);
        self.wait_while_by(guard, condition, deadline)
    }

    /// As [`wait_while_for`](Self::wait_while_for), until `deadline` at the latest.
    pub fn wait_while_until<T: ?Sized, F: FnMut(&mut T) -> bool>(
        &self,
        guard: &mut MutexGuard<'_, T>,
        condition: F,
        deadline: Instant,
    ) -> WaitTimeoutResult {
        let deadline = Call::enter_no_switch().deadline_at(deadline);
        self.wait_while_by(guard, condition, deadline)
    }

    fn wait_by<T: ?Sized>(
        &self,
        guard: &mut MutexGuard<'_, T>,
        deadline: Moment,
    ) -> WaitTimeoutResult {
        let call = Call::enter_cancellable();
        // SAFETY: the guard shows that this thread holds the mutex, and is borrowed throughout.
        let outcome = unsafe { self.0.wait(&call, MutexGuard::mutex(guard).raw(), deadline) };
        WaitTimeoutResult(
            outcome
                .map_err(|error| error.unwind_unless_timed_out(&call))
                .is_err(),
        )
    }

    fn wait_while_by<T: ?Sized>(
        &self,
        guard: &mut MutexGuard<'_, T>,
        mut condition: impl FnMut(&mut T) -> bool,
        deadline: Moment,
    ) -> WaitTimeoutResult {
        while condition(guard) {
            if self.wait_by(guard, deadline).timed_out() {
                return WaitTimeoutResult(condition(guard));
            }
        }
        WaitTimeoutResult(false)
    }
}

impl Default for Condvar {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Condvar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Condvar").finish_non_exhaustive()
    }
}
