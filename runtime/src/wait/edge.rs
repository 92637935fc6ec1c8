//! Putting a wait on record for deadlock detection.

use super::{Call, Wait};
use crate::deadlock::{Target, Verdict};
use crate::scheduler::{Moment, alert};
use crate::task::{Alerts, Task, WAITS, Waiting};

/// Threads of which each waits for the next, and the last for the first, which is the caller.
pub(crate) struct Cycle(pub(crate) Vec<Task>);

impl Cycle {
    fn new(members: Vec<Waiting>) -> Self {
        Self(members.into_iter().map(|member| member.thread).collect())
    }
}

impl Call {
    /// Makes one attempt to wait for `target`, unless that would close a cycle.
    ///
    /// `attempt` gets the terms to wait on, and may be alerted for no reason. It must not unwind or
    /// unlock anything. A wait that has a deadline is never part of a deadlock. One that cannot fail
    /// has another member of its cycle fail instead. `Ok` comes with what `attempt` returned, and so
    /// does `Err` if the cycle was closed later, by somebody else.
    ///
    /// # Safety
    /// The word of a lock is valid throughout, and the caller is not queued on it.
    pub(crate) unsafe fn wait_for_holder<R>(
        &self,
        target: Target,
        can_fail: bool,
        wait: Wait,
        attempt: impl FnOnce(Wait) -> R,
    ) -> Result<R, (Cycle, Option<R>)> {
        if wait.deadline != Moment::NEVER {
            return Ok(attempt(wait));
        }
        // The joiners above this thread have no edges yet, and the last edge must be the last wait's.
        // A child that has just suspended under this thread leads nowhere yet, and will wait later.
        let is_fresh = |child: u64| {
            self.worker()
                .is_some_and(|worker| worker.take_suspended_child(child))
        };
        if !matches!(target, Target::Thread(child) if is_fresh(child)) {
            self.release_joiner();
        }
        let thread = self.thread();
        let waiting = Waiting {
            thread: self.task(),
            cancelling_alerts: self.get_cancelling_alerts(wait.cancellable),
        };
        // SAFETY: the word outlives this call, in which the edge is removed again.
        match unsafe { WAITS.enter(thread.id(), waiting, target, can_fail) } {
            Verdict::Wait => {}
            Verdict::Refused(cycle) => return Err((Cycle::new(cycle), None)),
            Verdict::Evicted(victim) => alert(&victim.thread, Alerts::EVICTED),
        }
        let result = attempt(wait.listening(Alerts::EVICTED));
        if thread.parker.has(Alerts::EVICTED) {
            thread.parker.take(Alerts::EVICTED);
        }
        match WAITS.leave(thread.id()) {
            None => Ok(result),
            Some(cycle) => Err((Cycle::new(cycle), Some(result))),
        }
    }
}
