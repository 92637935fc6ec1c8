//! The kernel thread that ends time slices.
//!
//! Each worker says from when it wants ticks: now if threads compete on it, else from its first
//! timer, else never. While any worker's time has come, the ticker ticks once a slice. Otherwise it
//! sleeps, and must be woken by whoever moves a time forward:
//!
//! ```text
//! who wants ticks                       the ticker, going quiet
//!   lower the worker's time               ticking = false
//!   fence                                 fence
//!   not ticking? post the semaphore       read the times again, and sleep until the first
//! ```

use std::sync::Arc;
use std::time::Duration;

use crossbeam_utils::CachePadded;

use super::clock::Moment;
use crate::primitive::Semaphore;
use crate::primitive::atomic::{AtomicBool, AtomicU64, Ordering, fence};

/// The moment from which one worker wants ticks. In a pool with no ticker it is always `PAST`, so that
/// asking for ticks costs the same one load, and does nothing.
pub(crate) struct TickRequest(CachePadded<AtomicU64>);

impl TickRequest {
    #[inline(always)]
    pub(crate) fn is_for_now(&self) -> bool {
        self.0.load(Ordering::Relaxed) == Moment::PAST.0
    }
}

pub(crate) struct Ticker {
    wanted_from: Box<[Arc<TickRequest>]>,
    /// Whether the ticker may be asleep until a worker's [recall](Self::recall). It is only a hint.
    has_recall: Box<[AtomicBool]>,
    enabled: bool,
    ticking: AtomicBool,
    stopped: AtomicBool,
    /// Whether a post of the semaphore stands for a poll.
    is_poll_requested: AtomicBool,
    semaphore: Semaphore,
}

impl Ticker {
    pub(crate) fn new(workers: usize, enabled: bool) -> Self {
        let initial = if enabled { Moment::NEVER } else { Moment::PAST };
        Self {
            wanted_from: (0..workers)
                .map(|_| Arc::new(TickRequest(CachePadded::new(AtomicU64::new(initial.0)))))
                .collect(),
            has_recall: (0..workers).map(|_| AtomicBool::new(false)).collect(),
            enabled,
            ticking: AtomicBool::new(false),
            stopped: AtomicBool::new(false),
            is_poll_requested: AtomicBool::new(false),
            semaphore: Semaphore::new(),
        }
    }

    #[inline(always)]
    fn wanted_from(&self, worker: usize) -> Moment {
        Moment(self.wanted_from[worker].0.load(Ordering::Relaxed))
    }

    pub(crate) fn request_of(&self, worker: usize) -> &Arc<TickRequest> {
        &self.wanted_from[worker]
    }

    /// Asks for ticks from now on.
    #[inline(always)]
    pub(crate) fn start(&self, worker: usize) {
        self.start_by(worker, Moment::PAST);
    }

    /// Asks for ticks from `moment` at the latest.
    #[inline(always)]
    pub(crate) fn start_by(&self, worker: usize, moment: Moment) {
        if moment < self.wanted_from(worker) {
            self.bring_forward(worker, moment);
        }
    }

    #[cold]
    fn bring_forward(&self, worker: usize, moment: Moment) {
        self.wanted_from[worker]
            .0
            .fetch_min(moment.0, Ordering::Relaxed);
        fence(Ordering::SeqCst);
        if !self.ticking.load(Ordering::Relaxed) && !self.ticking.swap(true, Ordering::Relaxed) {
            self.semaphore.post();
        }
    }

    /// Declines further ticks. The worker must then look again for a reason to have them, as one may
    /// have come meanwhile.
    pub(crate) fn stop(&self, worker: usize) {
        if self.enabled && self.wanted_from(worker) != Moment::NEVER {
            self.wanted_from[worker]
                .0
                .swap(Moment::NEVER.0, Ordering::Relaxed);
            fence(Ordering::SeqCst);
        }
    }

    /// From the stall watch, asks for a tick at `moment` on behalf of a worker that does not answer.
    pub(crate) fn recall(&self, worker: usize, moment: Moment) {
        if moment < self.wanted_from(worker) {
            self.has_recall[worker].store(true, Ordering::Relaxed);
            self.bring_forward(worker, moment);
        }
    }

    /// After a [`stop`](Self::stop), wakes the ticker now if it would wake for nothing later, when the
    /// pool may have long been idle.
    pub(super) fn cancel_recall(&self, worker: usize) {
        if self.enabled && self.has_recall[worker].load(Ordering::Relaxed) {
            self.has_recall[worker].store(false, Ordering::Relaxed);
            self.semaphore.post();
        }
    }

    /// Has [`run`](Self::run) call its `poll`, which then sees the caller's earlier writes.
    #[cold]
    pub(crate) fn request_poll(&self) {
        if !self.is_poll_requested.swap(true, Ordering::AcqRel) {
            self.semaphore.post();
        }
    }

    /// Ends [`run`](Self::run).
    pub(crate) fn dismiss(&self) {
        self.stopped.store(true, Ordering::Relaxed);
        self.semaphore.post();
    }

    fn is_dismissed(&self) -> bool {
        self.stopped.load(Ordering::Relaxed)
    }

    /// Calls `tick` for each worker that wants it, and `poll` on request or at the time that it last returned.
    pub(crate) fn run(
        &self,
        slice: Duration,
        mut tick: impl FnMut(usize),
        mut poll: impl FnMut() -> Moment,
    ) {
        let mut next_poll: Moment = Moment::NEVER;
        // Returns whether it was woken early for a tick.
        let mut sleep_until = |moment: Moment| loop {
            let is_woken: bool = self.sleep_until(moment.min(next_poll));
            match is_woken {
                true if !self.is_poll_requested.swap(false, Ordering::AcqRel) => return true,
                false if moment < next_poll => return false,
                _ => next_poll = poll(),
            }
        };
        let workers = 0..self.wanted_from.len();
        while !self.is_dismissed() {
            self.set_ticking(false);
            fence(Ordering::SeqCst);
            let first = workers
                .clone()
                .map(|worker| self.wanted_from(worker))
                .min()
                .unwrap_or(Moment::NEVER);
            // A timer that falls due is served at once. A new slice lasts its length.
            let mut next = if first > Moment::now() && !sleep_until(first) {
                first
            } else {
                Moment::now().after(slice)
            };
            self.set_ticking(true);
            loop {
                while !self.is_dismissed() && sleep_until(next) {}
                let now = Moment::now();
                let due = workers
                    .clone()
                    .filter(|&worker| self.wanted_from(worker) <= now);
                if self.is_dismissed() || due.map(&mut tick).count() == 0 {
                    break;
                }
                // Keep to the beat, unless it was missed by so much that a slice would be cut short.
                next = next.after(slice).max(now.after(slice / 2));
            }
        }
    }

    /// A swap, because loom cannot order a plain store after a worker's swap.
    fn set_ticking(&self, ticking: bool) {
        self.ticking.swap(ticking, Ordering::Relaxed);
    }

    /// Returns whether it was woken early.
    fn sleep_until(&self, moment: Moment) -> bool {
        match moment.to_instant() {
            Some(deadline) => self.semaphore.wait_until(deadline),
            None => {
                self.semaphore.wait();
                true
            }
        }
    }
}
