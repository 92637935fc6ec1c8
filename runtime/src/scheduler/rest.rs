//! A worker that has run out of work: its search, its sleep when that has failed, and getting up.

use std::time::Duration;

use super::cancel::cancel_all;
use super::heuristics::Search;
use super::heuristics::tuning::{NAP, POLL};
use super::pool::Remote;
use super::requests::Requests;
use super::time::Moment;
use super::wake::schedule_one;
use super::worker::Worker;
use crate::task::Task;

impl Worker {
    #[cold]
    pub(super) fn start_searching(&self, now: Moment) -> Search {
        self.idle_since.set(now);
        self.age_caches(now);
        self.remote().set_busy(false);
        self.pool().idle.start_searching();
        self.new_search(now, self.patience.get())
    }

    fn new_search(&self, now: Moment, patience: Duration) -> Search {
        self.backoff.begin_search(now);
        let may_spin = !self.pool().config.is_simulated();
        Search::new(now, patience * u32::from(may_spin), self.pool().can_raid)
    }

    /// Sleeps or naps, and returns the search to make afterwards.
    #[cold]
    pub(super) fn sleep(&self) -> Search {
        let pool = self.pool();
        let search_for = |patience: Duration| self.new_search(Moment::now(), patience);
        if self.retry_refused() {
            return search_for(Duration::ZERO);
        }
        let (mut until, next_permit) =
            (self.remote().timers.earliest(), self.throttle.next_permit());
        if next_permit < until && pool.has_shared_work(true) {
            until = next_permit;
        }
        if pool.clock.skip_to(until) {
            self.fairness.note_clock_moved();
            return search_for(Duration::ZERO);
        }
        let is_nap = self.backoff.has_seen_work();
        if is_nap {
            until = until.min(Moment::now().after(NAP));
        } else {
            self.placement.reset_delay(self.remote().residents());
            if !pool.has_shared_work(false) {
                until = self.trim_caches(until);
            }
        }
        self.slice_timer.stop(self.requests());
        if !pool.can_raid {
            self.report_starvation();
        }

        let wants_branches = self.throttle.answers_for_branches(until);
        let (mut is_winding_down, lay_down) = (false, Moment::now());
        pool.idle
            .sleep(self.index, until.to_instant(), is_nap, |is_last| {
                // The last to stop looking answers for the work that any worker could take.
                let has_work = self.requests().has(Requests::INBOX)
                    || pool.is_over()
                    || pool.has_any_injected()
                    || is_last && self.finds_work_before_sleep(wants_branches);
                is_winding_down = !has_work && self.wind_down();
                has_work || is_winding_down
            });
        // Unless it was woken for work, there is probably none.
        let now = Moment::now();
        if now >= until || is_winding_down {
            return search_for(POLL);
        }
        if !is_nap {
            self.patience.note_wake(now.since(lay_down));
        }

        search_for(self.patience.get())
    }

    /// Does what a shutdown asks of the last worker to fall asleep. Returns whether it should stay up.
    pub(super) fn wind_down(&self) -> bool {
        let (stays_up, woken) = self.pool().wind_down();
        for thread in woken {
            if thread.has_cancellation_due() {
                let mut children: Vec<Task> = Vec::new();
                thread.cancel_children(&mut children);
                cancel_all(children);
            }
            schedule_one(thread);
        }
        stays_up
    }

    /// The second look of the last searcher, which counts as asleep by now.
    fn finds_work_before_sleep(&self, wants_branches: bool) -> bool {
        let pool = self.pool();
        let has_slot: bool = pool.idle.has_free_slot();
        let has_work = |(_, other): (usize, &Remote)| {
            let takes_branches: bool = wants_branches && (has_slot || other.needs_help());
            (pool.priorities().iter()).any(|&priority| other.offers(priority, takes_branches))
                // Its raid may have come while it had no slot, or before a call was shared.
                || has_slot && wants_branches && pool.can_raid_now() && other.may_hide_branches()
        };
        self.ask_all_for_branches() && has_slot || pool.listed(0).any(has_work)
    }
}
