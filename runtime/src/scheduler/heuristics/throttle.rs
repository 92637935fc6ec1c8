//! May another branch start?
//!
//! Each time a branch suspends, its worker is free to start another, so a huge loop whose items all
//! wait would have every item in flight at once. Past a limit, a worker starts branches only by
//! permit. Permits keep coming, since a branch that has not started may be what the others wait for:
//! slowly while the waits end by themselves or are seen to end, and ever faster while nothing moves.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use super::tuning::{MOST_OPEN_ENDED, MOST_SELF_ENDING, PERMIT_PERIOD, WAITS_PER_PERMIT};
use crate::scheduler::time::Moment;

/// The branches that parked on one worker, joins aside. Each leaves its count wherever it resumes.
#[derive(Default)]
pub(crate) struct BranchWaits {
    /// Those whose wait ends by itself.
    self_ending: AtomicUsize,
    open_ended: AtomicUsize,
    any_ended: AtomicBool,
}

impl BranchWaits {
    /// Counts a branch for as long as `wait` takes.
    #[inline]
    pub(crate) fn during(&self, ends_by_itself: bool, wait: impl FnOnce()) {
        let count = if ends_by_itself {
            &self.self_ending
        } else {
            &self.open_ended
        };
        count.fetch_add(1, Relaxed);
        wait();
        count.fetch_sub(1, Relaxed);
        self.any_ended.store(true, Relaxed);
    }
}

#[derive(Default)]
pub(crate) struct Throttle {
    waits: Arc<BranchWaits>,
    permits: Cell<usize>,
    next_permits: Cell<Moment>,
}

impl Throttle {
    pub(crate) fn waits(&self) -> &Arc<BranchWaits> {
        &self.waits
    }

    pub(crate) fn may_start(&self) -> bool {
        let BranchWaits {
            self_ending,
            open_ended,
            ..
        } = &*self.waits;
        self_ending.load(Relaxed) < MOST_SELF_ENDING && open_ended.load(Relaxed) < MOST_OPEN_ENDED
            || self.permits.get() > 0
    }

    pub(crate) fn note_start(&self) {
        self.permits.update(|permits| permits.saturating_sub(1));
    }

    /// When branches that are held back can next start.
    pub(crate) fn next_permit(&self) -> Moment {
        if self.may_start() {
            Moment::NEVER
        } else {
            self.next_permits.get()
        }
    }

    /// Whether a worker must see that no branch waits before it sleeps `until` then. One that is held
    /// back may leave them, but only if it is up again by its next permit.
    pub(crate) fn answers_for_branches(&self, until: Moment) -> bool {
        self.may_start() || self.next_permits.get() < until
    }

    /// Issues the permits that are due.
    pub(crate) fn refresh(&self, now: impl FnOnce() -> Moment) {
        let Some(now) = (!self.may_start()).then(now) else {
            return;
        };
        if now >= self.next_permits.get() {
            let is_stuck = !self.waits.any_ended.swap(false, Relaxed);
            let extra = self.waits.open_ended.load(Relaxed) / WAITS_PER_PERMIT;
            self.permits.set(1 + if is_stuck { extra } else { 0 });
            self.next_permits.set(now.after(PERMIT_PERIOD));
        }
    }
}
