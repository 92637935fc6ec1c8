//! Counting permits.

use std::fmt;
use std::time::{Duration, Instant};

use super::raw::RawSemaphore;
use crate::primitive::const_fn;
use crate::wait::{Call, Moment};

/// A count of permits, for which threads wait in the order in which they came.
///
/// To limit how many threads are in some section, hold a [`permit`](Self::permit), which goes back even
/// if its holder unwinds. To signal, use [`acquire`](Self::acquire) and [`release`](Self::release): those
/// permits have no owner, so any thread may release one, and a thread that unwinds gives none back.
///
/// ```
/// use greenfork::sync::Semaphore;
///
/// let ready = Semaphore::new(0);
/// greenfork::join(|| ready.acquire(), || ready.release());
/// assert_eq!(ready.available(), 0);
/// ```
pub struct Semaphore(RawSemaphore);

impl Semaphore {
    const_fn! {
        /// A semaphore that starts with `permits`.
        pub const fn new(permits: usize) -> Self {
            Self(RawSemaphore::new(permits))
        }
    }

    /// Waits for a permit, which is released when the result is dropped.
    ///
    /// ```
    /// let connections = greenfork::sync::Semaphore::new(2);
    /// greenfork::par::for_each(0..10, |_| {
    ///     let _permit = connections.permit();
    ///     assert!(connections.available() < 2);
    /// });
    /// assert_eq!(connections.available(), 2);
    /// ```
    pub fn permit(&self) -> Permit<'_> {
        self.acquire();
        Permit(self)
    }

    /// As [`permit`](Self::permit), if one is available.
    #[must_use = "the permit is released when it is dropped"]
    pub fn try_permit(&self) -> Option<Permit<'_>> {
        self.try_acquire().then(|| Permit(self))
    }

    /// Waits for a permit, and takes it for good. For one that goes back, see [`permit`](Self::permit).
    pub fn acquire(&self) {
        self.acquire_by(&Call::enter_cancellable(), Moment::NEVER);
    }

    /// Takes a permit if one is available, and tells whether it did.
    #[must_use]
    pub fn try_acquire(&self) -> bool {
        self.0.try_acquire(&Call::enter())
    }

    /// Waits for a permit for at most `timeout`, and tells whether it took one.
    #[must_use]
    pub fn acquire_timeout(&self, timeout: Duration) -> bool {
        let call = Call::enter_cancellable();
        self.acquire_by(&call, call.deadline_after(timeout))
    }

    /// Waits for a permit until `deadline` at the latest, and tells whether it took one.
    #[must_use]
    pub fn acquire_deadline(&self, deadline: Instant) -> bool {
        let call = Call::enter_cancellable();
        self.acquire_by(&call, call.deadline_at(deadline))
    }

    /// Adds a permit, which goes to the thread that has waited longest, if there is one.
    ///
    /// # Panics
    ///
    /// If `usize::MAX` permits are available already.
    #[track_caller]
    pub fn release(&self) {
        let released = self.0.release(&Call::enter(), usize::MAX);
        assert!(released, "a semaphore holds at most usize::MAX permits");
    }

    /// How many permits could be taken at this moment.
    pub fn available(&self) -> usize {
        self.0.available(&Call::enter())
    }

    fn acquire_by(&self, call: &Call, deadline: Moment) -> bool {
        self.0
            .acquire(call, deadline)
            .map_err(|error| error.unwind_unless_timed_out(call))
            .is_ok()
    }
}

impl Default for Semaphore {
    /// A semaphore with no permits.
    fn default() -> Self {
        Self::new(0)
    }
}

impl fmt::Debug for Semaphore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Unlike `available`, this is no checkpoint.
        let available = self.0.available(&Call::enter_no_switch());
        f.debug_struct("Semaphore")
            .field("available", &available)
            .finish()
    }
}

/// One of a [`Semaphore`]'s permits, which is released on drop. It may be sent to another thread.
#[must_use = "the permit is released when it is dropped"]
#[clippy::has_significant_drop]
#[derive(Debug)]
pub struct Permit<'a>(&'a Semaphore);

impl Drop for Permit<'_> {
    fn drop(&mut self) {
        // A destructor must not panic, and a semaphore that is full will not miss it.
        let _ = self.0.0.release(&Call::enter_no_switch(), usize::MAX);
    }
}
