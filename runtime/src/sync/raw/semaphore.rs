//! The semaphore protocol: a permit goes straight to the first waiter, so none is spare while
//! anybody waits, and nobody can jump the queue.

use super::WaitError;
use crate::primitive::{SpinLock, const_fn};
use crate::task::{Reason, RunList, WaitList};
use crate::wait::{Call, Moment, Wait, schedule};

struct State {
    permits: usize,
    waiters: WaitList<()>,
}

impl State {
    fn take_permit(&mut self) -> bool {
        let is_available = self.permits > 0;
        self.permits -= usize::from(is_available);
        is_available
    }
}

/// A counting semaphore. All-zero bytes are one with no permits.
pub(crate) struct RawSemaphore(SpinLock<State>);

impl RawSemaphore {
    const_fn! {
        pub(crate) const fn new(permits: usize) -> Self {
            Self(SpinLock::new(State { permits, waiters: WaitList::new() }))
        }
    }

    pub(crate) fn acquire(&self, call: &Call, deadline: Moment) -> Result<(), WaitError> {
        let mut state = self.0.lock();
        if state.take_permit() {
            return Ok(());
        }
        let wait = Wait::new(Reason::Semaphore)
            .until(deadline)
            .at_front(call.holds_up_any(&state.waiters));
        let (wakeup, ()) = call.wait_in(state, |state| &mut state.waiters, (), wait);
        WaitError::check(wakeup)
    }

    pub(crate) fn try_acquire(&self, _call: &Call) -> bool {
        self.0.lock().take_permit()
    }

    /// Adds a permit, or returns `false` if `limit` are spare already.
    #[must_use]
    pub(crate) fn release(&self, _call: &Call, limit: usize) -> bool {
        let mut woken = RunList::new();
        let mut state = self.0.lock();
        if state.permits >= limit {
            return false;
        }
        if !state.waiters.wake_one(&mut woken) {
            state.permits += 1;
        }
        drop(state);
        schedule(woken);
        true
    }

    pub(crate) fn available(&self, _call: &Call) -> usize {
        self.0.lock().permits
    }

    #[allow(dead_code, reason = "for the C library")]
    pub(crate) fn has_waiters(&self) -> bool {
        !self.0.lock().waiters.is_empty()
    }
}
