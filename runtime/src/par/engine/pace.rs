//! Decides how many items of a loop run as one batch, which nobody else can take from.

use std::time::Duration;

use crate::sys::cycles::read_nanos;

/// Loops up to this long are never batched, so their items may wait for each other.
pub(in crate::par) const SMALL_LOOP: usize = 32;
/// Long enough to hide the cost of starting a batch, and no longer: a batch cannot be shared out.
const BATCH_TIME: Duration = Duration::from_micros(4);
/// Bounds how many slow items a batch can swallow when the cost rises without warning.
const MAX_BATCH: usize = 4096;
/// The clock costs as much as starting several batches, so it is read only once in this many full batches.
const BATCHES_PER_READING: usize = 8;
/// The items that run singly before the first estimate of their cost.
const FIRST_SAMPLE: usize = 4;
/// Up to this many items at each end of a long loop run singly, however cheap their neighbours are.
const MAX_EDGE: usize = 16;
/// A loop affords one such item for this many of its own, which keeps their cost to a few percent.
const ITEMS_PER_EDGE_ITEM: usize = 2048;
/// Cheap items are split at multiples of this, so that most batches are whole vectors.
const ROUNDING: usize = 32;
/// Workers meet at the end of a wave, which costs about a batch. So it has at least this many.
const BATCHES_PER_WAVE: usize = 16;
/// Roughly how many batches a loop makes when it may not look at the clock.
const FIXED_BATCHES: usize = 4096;

/// The batch size for one stretch of consecutive items, run in order by one thread.
///
/// A thief starts afresh, since its items may cost nothing like its victim's.
pub(super) struct Pace {
    /// How many items the latest sample says fit in [`BATCH_TIME`].
    batch: usize,
    /// The items that this stretch has finished.
    done: usize,
    /// The items from here to the end of the whole loop.
    remaining: usize,
    /// How many items run singly at the start of the stretch and at the end of the loop.
    edge: usize,
    /// `None` if `batch` is fixed.
    sample: Option<Sample>,
    /// Whether the stretch reports its progress to the caller that runs it.
    pub(super) is_probed: bool,
}

/// A timing under way. Its positions are values of [`Pace::done`].
struct Sample {
    started: u64,
    from: usize,
    until: usize,
}

impl Pace {
    /// Starts a stretch `remaining` items before the end of a loop of `total` items.
    #[inline]
    pub(super) fn timed(remaining: usize, total: usize) -> Self {
        let sample = (total > SMALL_LOOP).then(|| Sample {
            started: read_nanos(),
            from: 0,
            until: FIRST_SAMPLE,
        });
        Self {
            batch: 1,
            done: 0,
            sample,
            ..Self::fixed(remaining, total)
        }
    }

    /// As [`Pace::timed`], but the batches depend on nothing except their place in the loop.
    #[inline]
    pub(super) fn fixed(remaining: usize, total: usize) -> Self {
        Self {
            batch: total.div_ceil(FIXED_BATCHES).min(MAX_BATCH),
            done: total - remaining,
            remaining,
            edge: (total / ITEMS_PER_EDGE_ITEM).min(MAX_EDGE),
            sample: None,
            is_probed: false,
        }
    }

    /// The items from here to the end of the whole loop.
    #[inline]
    pub(super) fn remaining(&self) -> usize {
        self.remaining
    }

    /// The items that this stretch has finished.
    #[inline]
    pub(super) fn get_done_count(&self) -> usize {
        self.done
    }

    /// The fewest items that are worth a wave of their own, as far as the clock has told.
    #[inline]
    pub(super) fn least_wave(&self) -> usize {
        (self.sample.as_ref()).map_or(0, |_| self.batch * BATCHES_PER_WAVE)
    }

    /// Whether the next `count` items may run as one batch.
    ///
    /// A batch is hardly longer than what came before it or what follows it. Costs often bunch at
    /// the ends of a loop, and tapering there takes only a logarithmic number of batches.
    #[inline]
    pub(super) fn allows(&self, count: usize) -> bool {
        let margin = self.done.min(self.remaining - count);
        // The extra one admits the larger half of an odd split.
        count == 1 || (count <= self.batch.min(margin + 1) && margin >= self.edge)
    }

    /// The length of the next batch, where that can be chosen. It tapers in the same way.
    #[inline]
    pub(super) fn next_len(&self) -> usize {
        let margin = self.done.min(self.remaining / 2);
        match self.batch.min(margin) {
            _ if margin < self.edge.max(1) => 1,
            len if len < ROUNDING => len,
            len => len - len % ROUNDING,
        }
    }

    /// Records that a batch of `count` items has run.
    #[inline]
    pub(super) fn advance(&mut self, count: usize) {
        self.done += count;
        self.remaining -= count;
        if let Some(sample) = &mut self.sample
            && self.done >= sample.until
        {
            self.batch = sample.restart(self.done);
        }
    }
}

impl Sample {
    /// Ends this sample at `done` and begins the next. Returns the batch size that it suggests.
    #[inline(never)]
    fn restart(&mut self, done: usize) -> usize {
        let now = read_nanos();
        let batch = batch_size(
            done - self.from,
            Duration::from_nanos(now.wrapping_sub(self.started)),
        );
        *self = Self {
            started: now,
            from: done,
            until: done.saturating_add(batch * BATCHES_PER_READING),
        };
        batch
    }
}

/// The smaller half of `count` items. It is rounded only where that leaves the halves about equal.
#[inline]
pub(super) fn halve(count: usize) -> usize {
    match count / 2 {
        half if half < ROUNDING * ROUNDING => half,
        half => half - half % ROUNDING,
    }
}

/// How many items to batch, given that `count` of them took `elapsed`.
fn batch_size(count: usize, elapsed: Duration) -> usize {
    // A coarse clock may report no time at all.
    let nanos = |time: Duration| time.as_nanos() as u64;
    let fitting = count as u64 * nanos(BATCH_TIME) / nanos(elapsed).max(1);
    fitting.clamp(1, MAX_BATCH as u64) as usize
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn batch_size_follows_the_cost_within_its_bounds() {
        assert_eq!(batch_size(4, Duration::from_secs(1)), 1);
        assert_eq!(batch_size(801, BATCH_TIME * 8), 100);
        assert_eq!(batch_size(1_000_000, BATCH_TIME), MAX_BATCH);
        assert_eq!(batch_size(100, Duration::ZERO), MAX_BATCH);
    }

    #[test]
    fn batches_taper_towards_both_ends() {
        let largest = |done, remaining| {
            let pace = Pace {
                batch: 100,
                done,
                remaining,
                ..Pace::timed(remaining, 10_000)
            };
            (1..=remaining).rfind(|&count| pace.allows(count))
        };
        assert_eq!(largest(0, 10_000), Some(1));
        assert_eq!(largest(3, 9997), Some(1));
        assert_eq!(largest(8, 9992), Some(9));
        assert_eq!(largest(5000, 5000), Some(100));
        assert_eq!(largest(9980, 20), Some(10));
        assert_eq!(largest(9995, 5), Some(1));
    }

    #[test]
    fn slow_items_shrink_the_batch_again() {
        let mut pace = Pace::timed(1000, 1000);
        pace.batch = MAX_BATCH;
        std::thread::sleep(BATCH_TIME * 100);
        pace.advance(100);
        assert!(!pace.allows(2));
    }
}
