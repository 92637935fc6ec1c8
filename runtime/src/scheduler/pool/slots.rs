//! Which workers stand back for the callers.
//!
//! Slots are counted and not assigned: with `n` of them taken, `n` workers sleep rather than steal branches.
//! Spawned and woken threads need no slot, so a caller never keeps one of those from running.

use super::{CallerRemote, Pool, Remote};

impl Pool {
    /// Whether `worker`, which is awake, has to leave branches to others. Among the idle workers, those with
    /// the lowest indices stand back, so that they need not agree on it.
    #[inline]
    pub(crate) fn is_surplus(&self, worker: usize) -> bool {
        let surplus_count: isize = -self.idle.count_free_slots();
        surplus_count > 0
            && (self
                .iter_searchers()
                .take_while(|&other| other < worker)
                .count() as isize)
                < surplus_count
    }

    fn iter_searchers(&self) -> impl Iterator<Item = usize> {
        (0..self.remotes.len())
            .filter(|&worker| !self.remotes[worker].is_busy() && !self.idle.is_asleep(worker))
    }

    /// The worker that is least likely to run while `caller` does.
    pub(crate) fn find_lent_worker(&self, caller: &CallerRemote) -> usize {
        let is_ahead = |other: &&CallerRemote| other.index < caller.index && other.has_slot();
        let rank: usize = self.callers.iter().filter(is_ahead).count();
        (self.idle.find_oldest_sleeper(rank))
            .or_else(|| self.iter_searchers().next())
            .unwrap_or(rank % self.remotes.len())
    }

    /// Whether a worker that is woken now could find work at `remote`.
    pub(crate) fn has_work_at(&self, remote: &Remote, has_slot: bool) -> bool {
        let takes_branches: bool = has_slot || remote.needs_help();
        (self.priorities().iter()).any(|&priority| remote.offers(priority, takes_branches))
            || has_slot && self.can_raid && remote.may_hide_branches()
    }

    /// A caller with forks on offer that it may be waiting for. Busy workers take those between two slices.
    pub(crate) fn find_waiting_caller(&self) -> Option<(usize, &Remote)> {
        self.callers
            .iter_remotes()
            .find(|(_, remote)| remote.needs_help() && remote.forks.has_offer())
    }

    pub(super) fn has_stealable_work(&self) -> bool {
        self.listed(0)
            .any(|(_, remote)| self.has_work_at(remote, true))
    }
}
