//! The protocols under the public types. They guard no data, and report failure without unwinding.
//!
//! C embeds them in its own structs, and may free one as soon as the last thread has got past it.
//! So all-zero bytes are a valid lock or condition variable, and after the step that lets another
//! thread go on, a waker touches the object only while it holds the spin lock. Each `has_waiters`
//! takes that lock, and thereby waits for such a waker to be done.

mod barrier;
mod condvar;
#[cfg(all(test, greenfork_loom))]
mod model;
mod mutex;
pub(crate) mod rwlock;
mod semaphore;
mod spin;

use std::marker::PhantomData;

pub(crate) use barrier::RawBarrier;
pub(crate) use condvar::RawCondvar;
pub(crate) use mutex::RawMutex;
pub(crate) use rwlock::{Access, RawRwLock};
pub(crate) use semaphore::RawSemaphore;

use crate::task::Wakeup;
use crate::thread::Deadlock;
use crate::wait::{Call, Cycle};

/// How often a waiter is woken to compete for a lock before the lock is handed to it. Loom could not
/// explore the schedules in which a thread loses twice.
const MAX_LOSSES: u32 = if cfg!(greenfork_loom) { 1 } else { 2 };

/// Why a wait ended without what it was for.
pub(crate) enum WaitError {
    TimedOut,
    /// The caller is cancelled, and able to unwind.
    Cancelled,
    Deadlock(Cycle),
}

impl WaitError {
    /// The outcome of a wait that listens for no alert but cancellation.
    #[inline]
    pub(super) fn check(wakeup: Wakeup) -> Result<(), Self> {
        match wakeup {
            Wakeup::Chosen(_) => Ok(()),
            Wakeup::TimedOut => Err(Self::TimedOut),
            Wakeup::Alerted => Err(Self::Cancelled),
        }
    }

    /// Unwinds, unless the wait merely timed out.
    #[cold]
    #[track_caller]
    pub(super) fn unwind_unless_timed_out(self, call: &Call) {
        match self {
            Self::TimedOut => {}
            Self::Cancelled => call.unwind_cancelled(),
            Self::Deadlock(cycle) => {
                panic!("{}", Deadlock::new(cycle))
            }
        }
    }

    /// Unwinds from a wait that had no deadline.
    #[cold]
    #[track_caller]
    pub(super) fn unwind(self, call: &Call) -> ! {
        self.unwind_unless_timed_out(call);
        unreachable!("a wait with no deadline timed out")
    }
}

/// What its holder put in a lock's word. A guard keeps it, to unlock in a single step.
#[derive(Clone, Copy)]
pub(crate) struct Hold {
    bits: u64,
    /// The word names the holder, so a guard is `Sync` but not `Send`.
    confined: PhantomData<std::sync::MutexGuard<'static, ()>>,
}

impl Hold {
    #[inline(always)]
    const fn new(bits: u64) -> Self {
        Self {
            bits,
            confined: PhantomData,
        }
    }
}
