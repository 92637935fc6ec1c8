//! A remembered answer to a yes-or-no question about the system.

use std::sync::atomic::{AtomicU8, Ordering};

const UNKNOWN: u8 = 2;

/// Unlike a `OnceLock`, this never waits, so a `fork` in mid-question cannot hang the child.
/// Threads that ask at the same time each find the answer for themselves.
pub(super) struct Verdict(AtomicU8);

impl Verdict {
    pub(super) const fn new() -> Self {
        Self(AtomicU8::new(UNKNOWN))
    }

    /// The answer, if somebody has found it.
    #[inline]
    pub(super) fn get(&self) -> Option<bool> {
        let answer = self.0.load(Ordering::Acquire);
        (answer != UNKNOWN).then_some(answer != 0)
    }

    pub(super) fn get_or_find(&self, find: impl FnOnce() -> bool) -> bool {
        self.get().unwrap_or_else(|| {
            let answer = find();
            self.0.store(answer.into(), Ordering::Release);
            answer
        })
    }
}
