//! Which workers are worth a thief's visit, so that a poll costs nothing for the rest.
//!
//! **A worker that has something to take is on the roster, or a searcher is about to put it back.**
//! Only searchers strike workers off, so a pool that is busy or asleep does not write here:
//!
//! ```text
//! who adds work to a worker             a searcher that finds nothing there
//!   push the work                         strike it off
//!   fence                                 fence
//!   not listed? list it, and fence        look again, and list it if there is work
//! ```
//!
//! Either the adder sees that the worker is gone, or the searcher sees the work. Both have listed it
//! before they take their part in [`idle`](super::idle), whose second look can therefore go by the roster.
//!
//! Private forks keep a worker listed too, but only as a hint, since a `join` passes no fence. One that is
//! missed is offered at its owner's next `join`, or found by a raid.

use crossbeam_utils::CachePadded;

use crate::primitive::atomic::{AtomicU64, AtomicUsize, Ordering, fence};

const WORD_BITS: usize = u64::BITS as usize;

/// A bit for each worker, and then for each caller.
pub(crate) struct Roster {
    words: Box<[CachePadded<AtomicU64>]>,
    /// How many of them are in use. A caller raises it before it lists itself.
    word_count: AtomicUsize,
}

impl Roster {
    /// All the workers start out listed.
    pub(crate) fn new(workers: usize, max_callers: usize) -> Self {
        let word = |first: usize| {
            u64::MAX.unbounded_shr((first + WORD_BITS).saturating_sub(workers) as u32)
        };
        let words = (0..workers + max_callers).step_by(WORD_BITS).map(word);
        Self {
            words: words.map(|word| AtomicU64::new(word).into()).collect(),
            word_count: AtomicUsize::new(workers.div_ceil(WORD_BITS)),
        }
    }

    /// Has the caller with that index visited whenever it is listed.
    pub(super) fn extend_to(&self, index: usize) {
        self.word_count
            .fetch_max(index / WORD_BITS + 1, Ordering::Relaxed);
    }

    /// Lists `worker`. The caller has passed a fence since it added work there.
    #[inline(always)]
    pub(crate) fn list(&self, worker: usize) {
        #[cold]
        fn add(word: &AtomicU64, bit: u64) {
            word.fetch_or(bit, Ordering::Relaxed);
            fence(Ordering::SeqCst);
        }
        let (word, bit) = self.place_of(worker);
        if word.load(Ordering::Relaxed) & bit == 0 {
            add(word, bit);
        }
    }

    /// Strikes off `worker`, unless it `is_worth_a_visit`. The caller counts as searching.
    pub(crate) fn strike(&self, worker: usize, is_worth_a_visit: impl Fn() -> bool) {
        if is_worth_a_visit() {
            return;
        }
        let (word, bit) = self.place_of(worker);
        word.fetch_and(!bit, Ordering::Relaxed);
        fence(Ordering::SeqCst);
        if is_worth_a_visit() {
            self.list(worker);
        }
    }

    /// The listed workers, going round from `first`.
    #[inline]
    pub(crate) fn listed(&self, first: usize) -> impl Iterator<Item = usize> {
        let (words, head) = (
            self.word_count.load(Ordering::Relaxed),
            u64::MAX << (first % WORD_BITS),
        );
        // The first word comes round again, for the bits below `first`.
        (0..=words).flat_map(move |step| {
            let index = (first / WORD_BITS + step) % words;
            let mask = match step {
                0 => head,
                _ if step == words => !head,
                _ => u64::MAX,
            };
            ones(self.words[index].load(Ordering::Relaxed) & mask)
                .map(move |bit| index * WORD_BITS + bit)
        })
    }

    #[inline(always)]
    fn place_of(&self, worker: usize) -> (&AtomicU64, u64) {
        (&self.words[worker / WORD_BITS], 1 << (worker % WORD_BITS))
    }
}

/// The positions of the bits that are set, from the lowest.
#[inline]
fn ones(mut word: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (word != 0).then(|| word.trailing_zeros() as usize)?;
        word &= word - 1;
        Some(lowest)
    })
}

#[cfg(all(test, not(greenfork_loom)))]
mod tests {
    use super::*;

    #[test]
    fn every_worker_is_listed_once_from_wherever_the_round_begins() {
        for workers in [1, 2, 63, 64, 65, 130] {
            let roster = Roster::new(workers, 100);
            for first in 0..workers {
                assert!(roster.listed(first).eq((first..workers).chain(0..first)));
            }
        }
    }

    #[test]
    fn only_workers_with_nothing_are_struck_off_and_until_they_are_listed_again() {
        let roster = Roster::new(200, 0);
        (0..200).for_each(|worker| roster.strike(worker, || worker % 70 == 0));
        roster.list(199);
        assert!(roster.listed(71).eq([140, 199, 0, 70]));
    }
}
