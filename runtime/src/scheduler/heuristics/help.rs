//! Is a parallel call on an OS thread worth waking a worker for?
//!
//! A wake-up costs the caller a system call, and the worker arrives tens of microseconds later. So a call
//! is shared only if it is expected to outlast that, by itself or as one of a dense series. The expectation
//! comes from the last calls at the same site. A wrong one costs a wake-up, or a period of the monitor.
//! Times are in nanoseconds.

use std::cell::Cell;

use super::tuning::{IDLE_TIME_PER_WORK, MAX_ESTIMATE_NS, MIN_SHARED_NS, WAKE_THRESHOLD_NS};

/// A power of two.
const SITE_COUNT: usize = 256;

/// How a call starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum CallMode {
    /// Its forks stay private.
    Private,
    /// The same, until a [probe](HelpPredictor::probe) finds the loop long enough.
    Probed,
    /// It is shared, and its probes tell whether the next call must be.
    SharedAndProbed,
    /// It is shared as one of a dense series, and keeps its slot for the next.
    Dense,
}

/// Both estimates are peaks that decay with each call.
#[derive(Clone, Copy, Default)]
struct Site {
    tag: u32,
    /// The serial time of a call.
    work: u32,
    /// The time until a call was known to be long, or had ended.
    detection_time: u32,
}

pub(crate) struct HelpPredictor {
    sites: [Cell<Site>; SITE_COUNT],
    /// Recent work that could have been shared, less a fraction of the time between calls.
    backlog: Cell<u64>,
    last_end: Cell<u64>,
    /// When a probe found the current call to be long, counted from its start.
    detection_time: Cell<Option<u64>>,
}

impl HelpPredictor {
    pub(crate) fn new() -> Self {
        Self {
            sites: std::array::repeat(Cell::default()),
            backlog: Cell::new(0),
            last_end: Cell::new(0),
            detection_time: Cell::new(None),
        }
    }

    /// The entry for `key`, and its value. An unknown site is expected to be just long enough.
    #[inline]
    fn get_site(&self, key: usize) -> (&Cell<Site>, Site) {
        let hash: u64 = (key as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let entry: &Cell<Site> = &self.sites[(hash >> (u64::BITS - SITE_COUNT.ilog2())) as usize];
        let (tag, long): (u32, u32) = ((hash >> 24) as u32 | 1, WAKE_THRESHOLD_NS as u32);
        let unknown: Site = Site {
            tag,
            work: long,
            detection_time: long,
        };
        (
            entry,
            if entry.get().tag == tag {
                entry.get()
            } else {
                unknown
            },
        )
    }

    /// Begins a call at the site `key`.
    #[inline]
    pub(crate) fn begin_call(&self, key: usize, now: u64) -> CallMode {
        let idle_time: u64 = now.wrapping_sub(self.last_end.get());
        let backlog: u64 = self
            .backlog
            .get()
            .saturating_sub(idle_time / IDLE_TIME_PER_WORK);
        self.backlog.set(backlog);
        self.detection_time.set(None);
        let (_, site) = self.get_site(key);
        if u64::from(site.work) < MIN_SHARED_NS {
            CallMode::Private
        } else if backlog >= WAKE_THRESHOLD_NS {
            CallMode::Dense
        } else if u64::from(site.detection_time) + backlog >= WAKE_THRESHOLD_NS {
            CallMode::SharedAndProbed
        } else {
            CallMode::Probed
        }
    }

    /// Whether a loop that has taken `elapsed` for `done_count` items needs help with `remaining_count` more.
    #[inline]
    pub(crate) fn probe(&self, elapsed: u64, done_count: usize, remaining_count: usize) -> bool {
        // A shorter time is mostly cache misses, and the cost of small batches.
        let is_long: bool = elapsed >= MIN_SHARED_NS
            && elapsed.saturating_mul(remaining_count as u64) / done_count as u64
                >= WAKE_THRESHOLD_NS.saturating_sub(self.backlog.get());
        if is_long {
            self.detection_time.set(Some(elapsed));
        }
        is_long
    }

    /// Ends the call, which has taken `elapsed`.
    #[inline]
    pub(crate) fn end_call(&self, key: usize, now: u64, elapsed: u64, was_helped: bool) {
        let elapsed: u64 = elapsed.min(MAX_ESTIMATE_NS);
        let work: u64 = elapsed + if was_helped { elapsed / 2 } else { 0 };
        let update = |estimate: u32, sample: u64| (sample as u32).max(estimate / 4 * 3);
        let (entry, site) = self.get_site(key);
        entry.set(Site {
            work: update(site.work, work),
            detection_time: update(
                site.detection_time,
                self.detection_time.get().unwrap_or(work),
            ),
            ..site
        });
        if work >= MIN_SHARED_NS {
            self.backlog
                .update(|backlog| (backlog + work).min(2 * WAKE_THRESHOLD_NS));
        }
        self.last_end.set(now);
    }
}
