//! Must the ticker run for this worker?
//!
//! Only while threads compete for it, or from its first timer. So an idle pool has no wake-ups, and a
//! job that only forks is never interrupted.

use std::cell::Cell;
use std::sync::Arc;
use std::time::Duration;

use super::clock::Moment;
use super::ticker::{TickRequest, Ticker};
use crate::scheduler::requests::Requests;

/// The kind of runtime call that a thread is in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Point {
    /// A thread that is forking is getting through its branches, so they do not compete with it.
    Join,
    Other,
}

/// One worker's side of the [`Ticker`].
pub(crate) struct SliceTimer {
    request: Arc<TickRequest>,
    ticker: Arc<Ticker>,
    worker: usize,
    /// If not, the ticker at most watches for stalls, and branches are nothing to it.
    has_slices: bool,
    /// When the running thread's time was last measured, under a policy that goes by it.
    charged_until: Cell<Moment>,
}

impl SliceTimer {
    pub(crate) fn new(ticker: Arc<Ticker>, worker: usize, has_slices: bool) -> Self {
        Self {
            request: ticker.request_of(worker).clone(),
            ticker,
            worker,
            has_slices,
            charged_until: Cell::new(Moment::PAST),
        }
    }

    /// In a pool with no ticker it always is, so that starting it costs one load there too.
    #[inline(always)]
    pub(crate) fn is_on(&self) -> bool {
        self.request.is_for_now()
    }

    #[inline(always)]
    pub(crate) fn start(&self) {
        if !self.is_on() {
            self.start_by(Moment::PAST);
        }
    }

    #[cold]
    pub(crate) fn start_by(&self, moment: Moment) {
        self.ticker.start_by(self.worker, moment);
    }

    /// The caller must then look again for a reason to start it, as one may have come meanwhile.
    pub(crate) fn stop(&self, requests: &Requests) {
        requests.take(Requests::TICK);
        self.ticker.stop(self.worker);
        self.ticker.cancel_recall(self.worker);
        if self.has_slices {
            requests.raise(Requests::TICKER_OFF);
        }
    }

    /// Starts at the first call other than a `join` that follows a `join`.
    pub(crate) fn note_call(&self, point: Point, requests: &Requests) {
        match point {
            Point::Join if requests.take(Requests::TICKER_OFF) => self.note_branches(requests),
            Point::Other if requests.take(Requests::FORKED) => self.start(),
            _ => {}
        }
    }

    /// Notes that branches wait here, which counts as having made a `join`.
    pub(crate) fn note_branches(&self, requests: &Requests) {
        if self.has_slices && !requests.has(Requests::FORKED) {
            requests.raise(Requests::FORKED);
        }
    }

    /// The time since this was last called.
    #[inline]
    pub(crate) fn lap(&self, now: Moment) -> Duration {
        now.since(self.charged_until.replace(now))
    }
}

#[cfg(all(test, not(greenfork_loom)))]
#[test]
fn the_ticker_starts_at_the_first_other_call_after_a_join() {
    let (timer, requests) = (
        SliceTimer::new(Arc::new(Ticker::new(1, true)), 0, true),
        Requests::default(),
    );
    timer.stop(&requests);
    let calls = [Point::Other, Point::Join, Point::Join, Point::Other];
    let is_on = calls.map(|point| (timer.note_call(point, &requests), timer.is_on()).1);
    assert_eq!(is_on, [false, false, false, true]);
}
