//! The condition variable protocol: a waiter joins the queue before it unlocks the mutex.

use std::time::Duration;

use super::{RawMutex, WaitError};
use crate::primitive::{SpinLock, const_fn};
use crate::task::{Reason, RunList, WaitList, Waiter};
use crate::wait::{Call, Moment, Wait, schedule};

/// How long to leave a waiter that has timed out before looking again whether it has withdrawn.
const WITHDRAWAL_PAUSE: Duration = Duration::from_micros(50);

struct State {
    waiters: WaitList<()>,
    /// The waiters that have been neither notified nor back to withdraw. One that has timed out
    /// still counts after a notifier has dropped it from the list.
    unanswered: usize,
}

/// A condition variable. All-zero bytes are one with no waiters.
pub(crate) struct RawCondvar(SpinLock<State>);

impl RawCondvar {
    const_fn! {
        pub(crate) const fn new() -> Self {
            Self(SpinLock::new(State { waiters: WaitList::new(), unanswered: 0 }))
        }
    }

    /// Unlocks `mutex` and waits. However that ends, the caller has the lock again on return.
    ///
    /// # Safety
    /// The caller holds `mutex`, and nothing relies on that during the call.
    pub(crate) unsafe fn wait(
        &self,
        call: &Call,
        mutex: &RawMutex,
        deadline: Moment,
    ) -> Result<(), WaitError> {
        let thread = call.thread();
        let waiter = Waiter::new(thread, 0, ());
        // This is `wait_in` with an unlock in the middle, which must not be under the spin lock.
        // SAFETY: the waiter stays in this frame, which does not unwind, until it has been chosen or
        // removed. Only then is the parker reset. The caller vouches for the mutex.
        let outcome = unsafe {
            let mut state = self.0.lock();
            state.waiters.insert(&waiter, false);
            state.unanswered += 1;
            drop(state);
            mutex.release();
            let outcome = WaitError::check(call.block(Wait::new(Reason::Condvar).until(deadline)));
            if outcome.is_err() {
                let mut state = self.0.lock();
                state.waiters.remove(&waiter);
                state.unanswered -= 1;
            }
            thread.parker.reset();
            outcome
        };
        mutex.reacquire(call);
        outcome
    }

    /// Wakes up to `limit` waiters, the longest waiting first, and tells how many.
    pub(crate) fn notify(&self, _call: &Call, limit: usize) -> usize {
        let mut woken = RunList::new();
        let mut state = self.0.lock();
        let count = (0..limit)
            .take_while(|_| state.waiters.wake_one(&mut woken))
            .count();
        state.unanswered -= count;
        drop(state);
        schedule(woken);
        count
    }

    /// If nobody is queued, first lets those who timed out finish withdrawing, so that `false` means
    /// that the memory may be freed.
    #[allow(dead_code, reason = "for the C library")]
    pub(crate) fn has_waiters(&self, call: &Call) -> bool {
        loop {
            let state = self.0.lock();
            if !state.waiters.is_empty() || state.unanswered == 0 {
                return state.unanswered != 0;
            }
            drop(state);
            // A yield would not let a thread of lower priority run.
            let pause = call.deadline_after(WITHDRAWAL_PAUSE);
            call.park(Wait::new(Reason::Sleep).until(pause).cancellable(false));
        }
    }
}
