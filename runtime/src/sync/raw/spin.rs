//! Waiting a moment for a lock before queueing on it.

use std::ops::Range;

use crate::wait::Call;

/// A round pauses for two to the power of its number. Even the first is long, since every look at
/// the word takes its cache line from an owner that could have locked it many times meanwhile.
const ROUNDS: Range<u32> = 6..9;

/// A brief exponential back-off.
pub(super) struct Spin(Range<u32>);

impl Spin {
    /// It is over at once on a lone worker, where spinning would only keep the owner from running.
    pub(super) fn new(call: &Call) -> Self {
        let is_alone = call
            .worker()
            .is_some_and(|worker| worker.pool().config.workers == 1);
        Self(if is_alone || cfg!(greenfork_loom) {
            0..0
        } else {
            ROUNDS
        })
    }

    /// Pauses, or returns `false` if it is time to queue.
    pub(super) fn pause(&mut self) -> bool {
        self.pause_until(|| false)
    }

    /// As [`pause`](Self::pause), but returns as soon as `is_ready`.
    pub(super) fn pause_until(&mut self, is_ready: impl Fn() -> bool) -> bool {
        let Some(round) = self.0.next() else {
            return false;
        };
        (0..1_u32 << round)
            .take_while(|_| !is_ready())
            .for_each(|_| std::hint::spin_loop());
        true
    }
}
