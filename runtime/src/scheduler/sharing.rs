//! The owner's side of a steal, on a worker or a caller: when it offers its forks, and takes them back.

use super::heuristics::OfferCredit;
use super::pool::{Pool, Remote};
use super::requests::Requests;
use crate::primitive::atomic::{Ordering, fence};

#[derive(Default)]
pub(super) struct ForkSharing {
    pub(super) credit: OfferCredit,
}

impl ForkSharing {
    /// Answers a request for branches, if there is one. Returns whether the offer has to be announced.
    ///
    /// # Safety
    /// The caller owns the forks of `remote`.
    #[inline]
    pub(super) unsafe fn offer_if_requested(&self, pool: &Pool, remote: &Remote) -> bool {
        if !remote.requests.has(Requests::SHARE) {
            return false;
        }
        // The request is cleared first, so that whoever takes this offer can ask again.
        let is_last: bool = self
            .credit
            .spend(|| pool.idle.count() > 0 || !pool.can_raid_now());
        if is_last {
            remote.requests.take(Requests::SHARE);
        }
        // SAFETY: the caller is the owner.
        let is_first: bool = unsafe { remote.forks.offer() };
        // After the last it has to be asked again, and only those on the roster are.
        is_first || is_last
    }

    /// Has the next few joins offer their forks, as the owner has just taken part in a steal.
    pub(super) fn continue_sharing(&self, pool: &Pool, remote: &Remote) {
        if pool.config.workers > 1 {
            self.credit.refill();
            if !remote.requests.has(Requests::SHARE) {
                remote.requests.raise(Requests::SHARE);
            }
        }
    }

    /// Has the next `join` offer its fork, now that the last offer has been taken back.
    pub(super) fn offer_next_fork(&self, pool: &Pool, remote: &Remote) {
        // A worker that is looking for work, and did not want that branch, will ask when it wants one.
        // By the fence, one that stops looking is seen here, or else sees that there is no offer.
        if pool.config.workers > 1 && !remote.requests.has(Requests::SHARE) {
            fence(Ordering::SeqCst);
            if !(pool.can_raid && pool.idle.is_anyone_looking()) {
                remote.requests.raise(Requests::SHARE);
            }
        }
    }
}
