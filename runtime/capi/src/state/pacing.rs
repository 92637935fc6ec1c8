//! Limits on preemption: which threads to spare.

use std::cell::Cell;

use runtime::internals::c::Worker;

/// After more switches than this since the last request to preempt, the running thread has only
/// just started. It is spared until it has made [`GRACE_CALLS`] calls, or another signal comes.
const FEW_SWITCHES: u64 = 4;
const GRACE_CALLS: u32 = 64;

/// One carrier's counts. All-zero bytes are the initial state.
pub(crate) struct Pacing {
    pub(crate) grace_calls: Cell<u32>,
    /// The worker's count of switches when it last had a request.
    switches: Cell<u64>,
    /// One more than that count, if the last signal found the thread in a library.
    pub(crate) in_library_at: Cell<u64>,
}

impl Pacing {
    pub(crate) fn switches_often(&self, worker: &Worker) -> bool {
        let switches = worker.switches();
        switches.wrapping_sub(self.switches.replace(switches)) > FEW_SWITCHES
    }

    /// Counts a call to the library, and tells whether the thread may put off giving way.
    pub(crate) fn is_in_grace(&self, worker: &Worker) -> bool {
        if self.switches_often(worker) {
            self.grace_calls.set(GRACE_CALLS);
        }
        let in_grace = self.grace_calls.get() > 0 && !worker.has_signal();
        self.grace_calls.update(|calls| calls.saturating_sub(1));
        in_grace
    }
}
