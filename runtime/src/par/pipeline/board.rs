//! Which items wait for which stage, and who is working on what. It lives behind one lock.
//!
//! **For each item in flight, one stage is next, and the item either waits for it or is in one job.**
//! The source is a serial stage like any other, for which an item waits once the one that is a window
//! earlier has left the last.
//!
//! A job of several items is a *batch*. Its runner reports only at the end, but moves a cursor from item
//! to item by compare-and-swap. Anyone with the lock can *cut* the batch by swapping the cursor out:
//! the items before it move on, those after it wait again, and the runner fails to advance. So a batch
//! hides nothing, even if its runner blocks in the middle.

use std::ops::Range;
use std::time::Duration;

use crossbeam_utils::CachePadded;

use super::costs::Costs;
use super::ranges::Ranges;
use crate::primitive::atomic::AtomicU64;
use crate::primitive::atomic::Ordering::{Acquire, Relaxed, Release};

const CUT: u64 = u64::MAX;

/// For the batch on one worker: its current item times the number of stages, plus its stage. No other
/// job has that pair, so a runner whose batch was cut cannot mistake the next one's cursor for its own.
pub(super) type Cursor = CachePadded<AtomicU64>;

/// The right to take consecutive items through one stage.
pub(super) struct Job<'a> {
    pub(super) stage: usize,
    pub(super) is_timed: bool,
    first: u64,
    /// The current item, and those that come next unless the job is cut.
    left: Range<u64>,
    stages: u64,
    cursor: &'a Cursor,
}

impl Job<'_> {
    #[inline(always)]
    pub(super) fn item(&self) -> u64 {
        self.left.start
    }

    #[inline(always)]
    fn has_more(&self) -> bool {
        self.left.start + 1 < self.left.end
    }

    /// Calls `step` with each item in turn, until it says not to go on, or the job is over or cut.
    #[inline(always)]
    pub(super) fn each_item(&mut self, mut step: impl FnMut(u64) -> bool) {
        // Copies, which the compiler need not load again after each swap.
        let (cursor, stages, end) = (self.cursor, self.stages, self.left.end);
        let (mut item, mut here) = (self.item(), self.position());
        while step(item)
            && item + 1 < end
            && (cursor.compare_exchange(here, here + stages, Release, Relaxed)).is_ok()
        {
            (item, here) = (item + 1, here + stages);
        }
        self.left.start = item;
    }

    #[inline(always)]
    fn position(&self) -> u64 {
        self.left.start * self.stages + self.stage as u64
    }
}

struct Batch {
    worker: usize,
    stage: usize,
    items: Range<u64>,
}

struct Queue {
    waiting: Ranges,
    /// For a serial stage, the item after the last that a finished job had.
    turn: Option<u64>,
}

impl Queue {
    #[inline]
    fn has_job(&self) -> bool {
        let lowest = self.waiting.lowest();
        lowest.is_some_and(|lowest| self.turn.is_none_or(|turn| turn == lowest))
    }
}

pub(super) struct Board<'a> {
    queues: Vec<Queue>,
    window: u64,
    /// By worker.
    cursors: &'a [Cursor],
    /// At most one for each worker. While items are cheap, jobs of one item are listed too.
    batches: Vec<Batch>,
    costs: Costs,
    started: u64,
    finished: u64,
}

impl<'a> Board<'a> {
    pub(super) fn new(
        are_serial: impl Iterator<Item = bool>,
        window: usize,
        cursors: &'a [Cursor],
        costs: Costs,
    ) -> Self {
        let queue = |is_serial: bool| Queue {
            waiting: Ranges::default(),
            turn: is_serial.then_some(0),
        };
        let mut queues: Vec<Queue> = are_serial.map(queue).collect();
        queues[0].waiting.insert(0..window as u64);
        Self {
            queues,
            window: window as u64,
            cursors,
            batches: Vec::with_capacity(cursors.len()),
            costs,
            started: 0,
            finished: 0,
        }
    }

    /// Makes every job a single item. It must be called before the first job.
    pub(super) fn disable_batching(&mut self) {
        self.costs.reads_clock = false;
    }

    #[inline]
    pub(super) fn is_cheap(&self) -> bool {
        self.costs.is_cheap()
    }

    #[inline]
    pub(super) fn has_batch(&self) -> bool {
        !self.batches.is_empty()
    }

    /// The workers that have a batch.
    #[inline]
    pub(super) fn batch_workers(&self) -> impl Iterator<Item = usize> {
        self.batches.iter().map(|batch| batch.worker)
    }

    /// A number that changes whenever a job ends.
    #[inline]
    pub(super) fn progress(&self) -> u64 {
        self.finished
    }

    #[inline]
    pub(super) fn has_running_job(&self) -> bool {
        self.started != self.finished
    }

    #[inline]
    pub(super) fn has_job(&self) -> bool {
        self.queues.iter().any(Queue::has_job)
    }

    /// Gives out the job that is nearest the end, so that no item is read while an earlier one could
    /// move on. `worker` has no batch.
    #[inline]
    pub(super) fn claim(&mut self, worker: usize) -> Option<Job<'a>> {
        debug_assert!(self.batch_workers().all(|other| other != worker));
        let stage = self.queues.iter().rposition(Queue::has_job)?;
        let items = self.queues[stage].waiting.take(self.costs.job_len(stage));
        let job = Job {
            stage,
            is_timed: self.costs.should_time(stage, items.end - items.start),
            first: items.start,
            left: items.clone(),
            stages: self.queues.len() as u64,
            cursor: &self.cursors[worker],
        };
        if job.has_more() || self.is_cheap() {
            job.cursor.store(job.position(), Relaxed);
            self.batches.push(Batch {
                worker,
                stage,
                items,
            });
        }
        self.started += 1;
        Some(job)
    }

    /// Takes `job` back. Its current item moves on if it `exists`; if not, the source is never read again.
    #[inline]
    pub(super) fn finish(&mut self, job: &Job<'_>, exists: bool, elapsed: Option<Duration>) {
        let (stage, last) = (job.stage, job.item());
        let is_own = |batch: &Batch| batch.stage == stage && batch.items.contains(&last);
        // If it is not listed, it was cut, or has only one item.
        let listed = self.batches.len();
        self.batches.retain(|batch| !is_own(batch));
        let items = match self.batches.len() < listed {
            true => job.first..job.left.end,
            false => last..last + 1,
        };
        self.pass_on(stage, items.start..last + u64::from(exists));
        let queue = &mut self.queues[stage];
        if exists {
            queue.turn = queue.turn.and(Some(last + 1));
        }
        if last + 1 < items.end {
            queue.waiting.insert(last + 1..items.end);
        }
        if let Some(elapsed) = elapsed {
            self.costs.note(stage, last + 1 - job.first, elapsed);
        }
        self.finished += 1;
    }

    /// Cuts the batches on the workers that `match`. If they have been `stuck` for a time, it counts
    /// against their stages.
    #[inline]
    pub(super) fn cut(&mut self, matches: impl Fn(usize) -> bool, stuck: Option<Duration>) {
        while let Some(index) = self.batches.iter().position(|batch| matches(batch.worker)) {
            let Batch {
                worker,
                stage,
                items,
            } = self.batches.swap_remove(index);
            let current = self.cursors[worker].swap(CUT, Acquire) / self.queues.len() as u64;
            self.pass_on(stage, items.start..current);
            self.queues[stage].waiting.insert(current + 1..items.end);
            if let Some(stuck) = stuck {
                self.costs.note(stage, 1, stuck);
            }
        }
    }

    #[inline]
    fn pass_on(&mut self, stage: usize, items: Range<u64>) {
        match self.queues.get_mut(stage + 1) {
            Some(next) => next.waiting.insert(items),
            None => {
                (self.queues[0].waiting).insert(items.start + self.window..items.end + self.window)
            }
        }
    }
}
