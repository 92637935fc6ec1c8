//! What a select needs of each of its operations.

use std::fmt;
use std::sync::atomic::AtomicU64;

use crate::task::Reason;
use crate::wait::Call;

/// An operation of either kind, on any message type.
pub struct AnyCase<'a>(pub(super) &'a mut dyn Arm);

pub(super) trait Arm {
    /// Gets its outcome, if that needs no wait.
    fn poll(&mut self, call: &Call) -> bool;

    /// Joins those who wait in the channel, unless it may be ready.
    ///
    /// # Safety
    /// If it has joined, then `self` stays in place, and is not used, until the caller's wakeup names
    /// it or it is [withdrawn](Self::withdraw).
    unsafe fn enlist(&mut self, call: &Call, index: u32) -> bool;

    /// Leaves those who wait.
    fn withdraw(&self);

    /// Gets its outcome, now that the thread's wakeup has named this arm. There may be none after all.
    fn accept(&mut self, call: &Call) -> bool;

    fn has_outcome(&self) -> bool;

    /// Gives back what the outcome holds of the channel, as it will not be used.
    fn abandon(&mut self) {}

    fn times_chosen(&self) -> &AtomicU64;

    /// The address of the channel, and whether this sends or receives.
    fn identity(&self) -> (*const (), Reason);
}

impl fmt::Debug for AnyCase<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AnyCase").finish_non_exhaustive()
    }
}
