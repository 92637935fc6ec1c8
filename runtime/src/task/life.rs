//! A thread's life cycle, its reference count and its joiners.
//!
//! ```text
//! new ──claim──▶ STARTED ──store the outcome──▶ STORED ──leave the stack──▶ DONE
//! ```
//!
//! Each race is settled by one read-modify-write of one word:
//! - Queues and joiners race to set `STARTED`. The winner runs the thread.
//! - The thread sets `STORED` and a dropped handle sets `DETACHED`. The second drops the outcome.
//! - A joiner sets `JOINERS` under the spin lock and queues itself before unlocking. The exit sets
//!   `DONE`. If the joiner is first the exit takes the lock and finds it; if not, it does not wait.

use super::{RunList, WaitList};
use crate::primitive::atomic::{AtomicUsize, Ordering, fence};
use crate::primitive::{SpinGuard, SpinLock};

pub(super) const STARTED: usize = 1 << 0;
const STORED: usize = 1 << 1;
pub(super) const DONE: usize = 1 << 2;
const DETACHED: usize = 1 << 3;
const JOINERS: usize = 1 << 4;
/// The outcome is a failure that no joiner has seen.
const UNHANDLED: usize = 1 << 5;
const REFERENCE: usize = 1 << 6;

pub(crate) struct Life {
    state: AtomicUsize,
    joiners: SpinLock<WaitList<()>>,
}

impl Life {
    pub(super) const STATE_AT: usize = std::mem::offset_of!(Self, state);

    /// The state of a spare record.
    pub(super) fn new() -> Self {
        Self {
            state: AtomicUsize::new(DONE),
            joiners: SpinLock::new(WaitList::new()),
        }
    }

    #[inline]
    pub(super) fn begin(&self, references: usize, started: bool) {
        let state = references * REFERENCE + if started { STARTED } else { 0 };
        self.state.store(state, Ordering::Release);
    }

    #[inline]
    pub(super) fn retain(&self) {
        if self.state.fetch_add(REFERENCE, Ordering::Relaxed) > isize::MAX as usize {
            std::process::abort();
        }
    }

    /// Drops a reference, and tells whether it was the last.
    #[inline]
    pub(super) fn release(&self) -> bool {
        if self.state.load(Ordering::Acquire) < 2 * REFERENCE {
            return true;
        }
        let last = self.state.fetch_sub(REFERENCE, Ordering::Release) < 2 * REFERENCE;
        if last {
            fence(Ordering::Acquire);
        }
        last
    }

    #[inline]
    pub(crate) fn is_started(&self) -> bool {
        self.state.load(Ordering::Relaxed) & STARTED != 0
    }

    /// Whether the thread has yet to start. If so, whoever starts it sees the caller's earlier writes.
    pub(crate) fn publish_unless_started(&self) -> bool {
        self.state.fetch_add(0, Ordering::Release) & STARTED == 0
    }

    #[inline]
    pub(crate) fn is_done(&self) -> bool {
        self.state.load(Ordering::Acquire) & DONE != 0
    }

    /// Wins the right to start the thread, adding `references` if it does.
    #[inline]
    pub(super) fn claim(&self, references: usize) -> bool {
        self.state
            .try_update(Ordering::Acquire, Ordering::Relaxed, |state| {
                (state & STARTED == 0).then(|| (state | STARTED) + references * REFERENCE)
            })
            .is_ok()
    }

    /// As `claim(0)`, for a caller who owns two references and shares neither.
    #[inline]
    pub(super) fn claim_owning_two(&self) -> bool {
        self.replace_unshared(2 * REFERENCE, 2 * REFERENCE + STARTED) || self.claim(0)
    }

    /// Ends the thread and drops a reference, if the caller's two, which it does not share, are all
    /// there are. Then there is nobody to tell.
    #[inline]
    pub(super) fn end_owning_two(&self) -> bool {
        self.replace_unshared(2 * REFERENCE + STARTED, REFERENCE + STARTED + DONE)
    }

    #[inline]
    fn replace_unshared(&self, expected: usize, new: usize) -> bool {
        let unshared = self.state.load(Ordering::Acquire) == expected;
        if unshared {
            self.state.store(new, Ordering::Release);
        }
        unshared
    }

    /// Announces the outcome, and tells whether the thread has to drop it.
    #[inline]
    pub(super) fn store_outcome(&self, failed: bool) -> bool {
        let flags = STORED | if failed { UNHANDLED } else { 0 };
        self.state.fetch_add(flags, Ordering::AcqRel) & DETACHED != 0
    }

    /// Gives up the outcome, and tells whether the caller has to drop it.
    #[inline]
    pub(super) fn detach(&self) -> bool {
        self.state.fetch_add(DETACHED, Ordering::AcqRel) & STORED != 0
    }

    pub(super) fn mark_handled(&self) {
        self.state.fetch_and(!UNHANDLED, Ordering::Relaxed);
    }

    pub(crate) fn is_unhandled(&self) -> bool {
        self.state.load(Ordering::Relaxed) & UNHANDLED != 0
    }

    /// Ends the thread, once, and returns the joiners who need scheduling.
    #[inline]
    pub(crate) fn end(&self) -> RunList {
        if self.state.fetch_add(DONE, Ordering::AcqRel) & JOINERS == 0 {
            return RunList::new();
        }
        self.joiners.lock().wake_all()
    }

    pub(crate) fn joiners(&self) -> SpinGuard<'_, WaitList<()>> {
        self.joiners.lock()
    }

    /// The locked list to wait in, unless the thread has ended.
    pub(crate) fn joiners_unless_done(&self) -> Option<SpinGuard<'_, WaitList<()>>> {
        let joiners = self.joiners();
        (self.state.fetch_or(JOINERS, Ordering::AcqRel) & DONE == 0).then_some(joiners)
    }
}
