//! External waiters: those that no worker runs.

use std::task::Waker;

use crate::primitive::{Semaphore, SpinLock};

/// How to wake a waiter that is not a green thread.
pub(crate) enum ExternalWaiter {
    /// A plain OS thread, which sleeps on this semaphore.
    Kernel(Semaphore),
    /// A future, and the waker from its last poll.
    Future(SpinLock<Option<Waker>>),
}
