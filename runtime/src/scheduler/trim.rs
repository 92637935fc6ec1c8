//! Releasing the spare stacks and records of a worker that has no work.
//!
//! A worker with no deadline trims its caches before it sleeps. One with a pending timer will run again,
//! and may need them then. It *ages* them once in each [`CACHE_AGING_PERIOD`] instead, which releases
//! only the stacks that were unused for a whole period, whatever the period of its timers.

use super::heuristics::tuning::{CACHE_AGING_PERIOD, LENT_TRIM_DELAY};
use super::time::Moment;
use super::worker::Worker;

impl Worker {
    /// Trims the caches before a sleep that ends at `deadline`. Returns that deadline, or an earlier one
    /// at which the caches must be aged.
    pub(super) fn trim_caches(&self, deadline: Moment) -> Moment {
        // A worker that only stands back for a caller is needed again as soon as that waits.
        let delayed_trim: Moment = self.idle_since.get().after(LENT_TRIM_DELAY);
        if !self.has_slot() && self.stacks.needs_trim() && Moment::now() < delayed_trim {
            return deadline.min(delayed_trim);
        }
        if deadline == Moment::NEVER {
            self.stacks.trim();
            self.records.trim();
            return deadline;
        }
        self.age_caches(Moment::now());
        match self.stacks.needs_trim() || self.records.needs_trim() {
            true => deadline.min(self.next_cache_aging.get()),
            false => deadline,
        }
    }

    /// Ages the caches if that is due at `now`. Each search calls it too, because a worker whose timers
    /// expire during its searches never sleeps.
    pub(super) fn age_caches(&self, now: Moment) {
        if now >= self.next_cache_aging.get() {
            self.next_cache_aging.set(now.after(CACHE_AGING_PERIOD));
            self.stacks.age();
            self.records.trim();
        }
    }
}
