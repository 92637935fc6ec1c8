//! The barrier protocol: the last thread of a round to arrive wakes the others.

use super::WaitError;
use crate::primitive::{SpinLock, const_fn};
use crate::task::{Reason, WaitList};
use crate::wait::{Call, Wait, schedule};

struct State {
    arrived: usize,
    round: u64,
    waiters: WaitList<()>,
}

/// A reusable barrier.
pub(crate) struct RawBarrier {
    parties: usize,
    state: SpinLock<State>,
}

impl RawBarrier {
    const_fn! {
        pub(crate) const fn new(parties: usize) -> Self {
            Self {
                parties,
                state: SpinLock::new(State { arrived: 0, round: 0, waiters: WaitList::new() }),
            }
        }
    }

    /// Waits for the round to be full, and tells whether the caller came last.
    pub(crate) fn wait(&self, call: &Call) -> Result<bool, WaitError> {
        let mut state = self.state.lock();
        state.arrived += 1;
        if state.arrived >= self.parties {
            state.arrived = 0;
            state.round += 1;
            let woken = state.waiters.wake_all();
            drop(state);
            schedule(woken);
            return Ok(true);
        }
        let round = state.round;
        let wait = Wait::new(Reason::Barrier);
        let (wakeup, ()) = call.wait_in(state, |state| &mut state.waiters, (), wait);
        if let Err(error) = WaitError::check(wakeup) {
            let mut state = self.state.lock();
            // Otherwise it is too late to withdraw: the round has counted this thread and passed.
            if state.round == round {
                state.arrived -= 1;
                return Err(error);
            }
        }
        Ok(false)
    }

    #[allow(dead_code, reason = "for the C library")]
    pub(crate) fn has_waiters(&self) -> bool {
        self.state.lock().arrived > 0
    }
}
