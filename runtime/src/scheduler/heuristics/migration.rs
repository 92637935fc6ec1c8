//! Where threads migrate, which worker gets one? Idle workers steal ready threads, and a thread that a
//! worker wakes follows its waker. This is for a wake-up from outside, a stuck worker, and a slice's end.

use std::cell::Cell;

/// What the choice knows of one worker.
#[derive(Clone, Copy, Default)]
pub(crate) struct Candidate {
    pub(crate) index: usize,
    pub(crate) is_busy: bool,
    /// It has yet to look at its inbox. It may be stuck, and has more waiting than it shows.
    pub(crate) has_mail: bool,
    /// How many of its ready threads could move.
    pub(crate) ready: usize,
}

/// For a thread that is woken from outside while its own worker is busy.
pub(crate) fn idle_worker(mut workers: impl Iterator<Item = Candidate>) -> Option<usize> {
    workers
        .find(|worker| !worker.is_busy)
        .map(|worker| worker.index)
}

/// For the threads of a worker that is stuck. Another that is stuck is chosen once at most.
pub(crate) fn refuge(others: impl Iterator<Item = Candidate>) -> Option<usize> {
    let attentive = others.filter(|other| !other.has_mail);
    attentive
        .min_by_key(|other| other.is_busy)
        .map(|other| other.index)
}

/// Evens out the run queues by one thread at the end of each slice.
#[derive(Default)]
pub(crate) struct Migration {
    /// The count of switches here when threads last came from elsewhere.
    received_at: Cell<u64>,
}

impl Migration {
    pub(crate) fn note_received(&self, switches: u64) {
        self.received_at.set(switches);
    }

    /// The worker to give one of the `ready` threads here.
    pub(crate) fn recipient(
        &self,
        switches: u64,
        ready: usize,
        others: impl Iterator<Item = Candidate>,
    ) -> Option<usize> {
        // A thread that was passed on before anything had a turn could go round for ever.
        if switches == self.received_at.get() {
            return None;
        }
        let attentive = others.filter(|other| !other.has_mail);
        let shortest = attentive.min_by_key(|other| other.ready)?;
        (shortest.ready < ready).then_some(shortest.index)
    }
}
