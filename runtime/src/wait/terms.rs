//! What a wait is for, and what may end it early.

use crate::scheduler::Moment;
use crate::task::{Alerts, Reason};

/// The terms of one wait. By default it has no deadline, and ends if the thread is cancelled.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub(crate) struct Wait {
    pub(super) reason: Reason,
    pub(super) deadline: Moment,
    pub(super) listening: Alerts,
    pub(super) cancellable: bool,
    pub(super) holder: Option<u64>,
    pub(super) at_front: bool,
}

impl Wait {
    #[inline(always)]
    pub(crate) fn new(reason: Reason) -> Self {
        Self {
            reason,
            deadline: Moment::NEVER,
            listening: Alerts::NONE,
            cancellable: true,
            holder: None,
            at_front: false,
        }
    }

    #[inline(always)]
    pub(crate) fn until(self, deadline: Moment) -> Self {
        Self { deadline, ..self }
    }

    #[inline(always)]
    pub(crate) fn cancellable(self, cancellable: bool) -> Self {
        Self {
            cancellable,
            ..self
        }
    }

    /// Also ends the wait if one of `alerts` is pending. The caller takes it.
    #[inline(always)]
    pub(crate) fn listening(self, alerts: Alerts) -> Self {
        Self {
            listening: self.listening | alerts,
            ..self
        }
    }

    /// Names the thread that is in the way, for dumps.
    #[inline(always)]
    pub(crate) fn held_by(self, thread: u64) -> Self {
        Self {
            holder: Some(thread),
            ..self
        }
    }

    /// Joins the list at the front, as one who has waited already may.
    #[inline(always)]
    pub(crate) fn at_front(self, at_front: bool) -> Self {
        Self { at_front, ..self }
    }
}
