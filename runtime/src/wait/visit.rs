//! The calls during which a thread that is lent to a pool cannot exit.
//!
//! A *lender* is a user's kernel thread that also serves as a worker of a rayon pool. It may exit
//! whenever it is in its own code, so no other thread may then be suspended on it. A *visit* is a call
//! into the pool, such as a `join`, during which they may be.

use super::{Call, Wait};
use crate::scheduler::context;
use crate::task::{Reason, Wakeup};

/// Spans a call that waits for the threads it starts. If the caller is a lender, other threads may
/// stay suspended on it meanwhile, and the end of its outermost visit waits for them.
#[must_use]
pub(crate) struct Visit {
    is_outermost: bool,
}

impl Visit {
    #[inline(always)]
    pub(crate) fn begin() -> Self {
        Self {
            is_outermost: context::fixed().is_none() && begin_if_lender(),
        }
    }
}

impl Drop for Visit {
    #[inline(always)]
    fn drop(&mut self) {
        if self.is_outermost {
            end();
        }
    }
}

#[cold]
#[inline(never)]
fn begin_if_lender() -> bool {
    let call = Call::enter_no_switch();
    let lender = call.worker().filter(|worker| worker.lender.in_own_code());
    lender
        .inspect(|worker| _ = worker.set_visiting(true))
        .is_some()
}

#[cold]
#[inline(never)]
fn end() {
    let call = Call::enter_no_switch();
    if call
        .worker()
        .is_some_and(|worker| worker.set_visiting(false))
    {
        call.step_back();
    }
}

impl Call {
    /// Lets the ready threads run first, by a wait that is over before it begins. Unlike a yield, it
    /// does not count the caller as a resident: a thread that adds to its worker's load.
    pub(crate) fn step_back(&self) {
        let _ = self.thread().parker.wake(Wakeup::TimedOut);
        self.park(Wait::new(Reason::Thread).cancellable(false));
    }
}
