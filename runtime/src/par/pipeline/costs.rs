//! What an item costs in each stage: how many make a job, and whether workers should share them at all.

use std::time::Duration;

/// In nanoseconds, as are the rest. A job of this length hides the cost of moving it between cores.
const JOB_TIME: u64 = 8_000;
/// If the window cannot give each worker jobs of this length, one worker alone is faster.
const WORTH_SHARING: u64 = 1_000;
/// While items are cheap, a stage is timed once in this much of its work, as the clock costs more than a job.
const TIMING_PERIOD: u64 = 100_000;
/// What a job counts for towards that, however cheap it was thought to be.
const LEAST_JOB: u64 = 200;

struct Cost {
    item: u64,
    job_len: u64,
    untimed: u64,
}

pub(super) struct Costs {
    stages: Vec<Cost>,
    /// The longest job that leaves every worker two.
    share: u64,
    is_cheap: bool,
    pub(super) reads_clock: bool,
}

impl Costs {
    /// Items count as costly until they are timed. Unless it `reads_clock`, they always go singly.
    pub(super) fn new(stages: usize, window: usize, workers: usize, reads_clock: bool) -> Self {
        let unknown = || Cost {
            item: 2 * WORTH_SHARING,
            job_len: 1,
            untimed: JOB_TIME,
        };
        Self {
            stages: std::iter::repeat_with(unknown).take(stages).collect(),
            share: (window / (2 * workers)).max(1) as u64,
            is_cheap: false,
            reads_clock,
        }
    }

    /// Whether one worker should do everything.
    #[inline]
    pub(super) fn is_cheap(&self) -> bool {
        self.is_cheap
    }

    #[inline]
    pub(super) fn job_len(&self, stage: usize) -> u64 {
        match self.is_cheap {
            true => self.stages[stage].job_len,
            false => self.stages[stage].job_len.min(self.share),
        }
    }

    /// Whether to time the next job, of `len` items.
    #[inline]
    pub(super) fn should_time(&mut self, stage: usize, len: u64) -> bool {
        let cost = &mut self.stages[stage];
        cost.untimed += (cost.item * len).max(LEAST_JOB);
        let period = match self.is_cheap {
            true => TIMING_PERIOD,
            false => JOB_TIME,
        };
        let is_due = cost.untimed >= period;
        if is_due {
            cost.untimed = 0;
        }
        is_due && self.reads_clock
    }

    /// Moves the estimate a part of the way, so that a few slow items among many cheap ones count.
    pub(super) fn note(&mut self, stage: usize, len: u64, elapsed: Duration) {
        // One long wait must not take long to forget.
        let sample = (elapsed.as_nanos() as u64 / len).min(16 * JOB_TIME);
        let cost = &mut self.stages[stage];
        cost.item = (3 * cost.item + sample) / 4;
        cost.job_len = (JOB_TIME / cost.item.max(1)).max(1);
        let total: u64 = self.stages.iter().map(|cost| cost.item).sum();
        self.is_cheap = total * self.share < WORTH_SHARING * self.stages.len() as u64;
    }
}
