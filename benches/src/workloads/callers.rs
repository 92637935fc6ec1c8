//! Short parallel calls, each timed by itself. A sample has one figure for each call.

use std::hint::black_box;
use std::thread;
use std::time::{Duration, Instant};

use super::blocking::cpu_time_of;
use super::fork_join::compute_fib;
use super::sweeps::{Grid, STEPS_PER_MICROSECOND, Split, work_serially};
use crate::contenders::{ForkJoin, Host, Loops};
use crate::sample::{Sample, Sampler, nanoseconds};

/// The calls of one sample.
#[derive(Clone, Copy)]
pub struct Schedule {
    /// How many there are.
    pub call_count: u64,
    /// How long the caller sleeps before each. That is not timed.
    pub gap: Duration,
}

impl Schedule {
    /// The time of each `call`, in nanoseconds.
    fn time_calls(self, mut call: impl FnMut()) -> Vec<f64> {
        let time_call = |_: u64| -> f64 {
            if !self.gap.is_zero() {
                thread::sleep(self.gap);
            }
            let start: Instant = Instant::now();
            call();
            nanoseconds(start.elapsed())
        };
        (0..self.call_count).map(time_call).collect()
    }

    /// The same as a sample, whose answer is the sum of the results of `call`.
    fn sum_calls(self, mut call: impl FnMut() -> u64) -> Sample {
        let mut answer: u64 = 0;
        let figures: Vec<f64> = self.time_calls(|| answer += call());
        Sample { answer, figures }
    }

    /// The same for sweeps of `grid`. The answer is the number of correct rows afterwards.
    fn sweep_grid<P: Loops>(
        self,
        scope: &mut P::Scope<'_>,
        grid: &mut Grid,
        split: Split,
    ) -> Sample {
        let figures: Vec<f64> = self.time_calls(|| grid.sweep::<P>(scope, split));
        Sample {
            answer: grid.right_rows(),
            figures,
        }
    }
}

/// Sweeps a grid of `side` rows.
pub fn time_sweeps<P: Loops>(pool: P, side: u64, split: Split, schedule: Schedule) -> Sampler {
    let mut grid: Grid = Grid::new(side as usize);
    Box::new(move || pool.enter(|scope| schedule.sweep_grid::<P>(scope, &mut grid, split)))
}

/// As [`time_sweeps`] with loops, but the only figure is the process's CPU time, gaps included.
pub fn measure_cpu_time<P: Loops>(pool: P, side: u64, schedule: Schedule) -> Sampler {
    let mut sampler: Sampler = time_sweeps(pool, side, Split::Loop, schedule);
    Box::new(move || cpu_time_of(|| sampler().answer))
}

/// Every worker of `host` sweeps a grid of its own with `P`'s loops. The answer is the least of theirs.
pub fn time_library_loops<P: for<'pool> Loops<Scope<'pool> = ()>>(
    _global_pool: P,
    host: impl Host,
    side: u64,
    schedule: Schedule,
) -> Sampler {
    let job = move || schedule.sweep_grid::<P>(&mut (), &mut Grid::new(side as usize), Split::Loop);
    let merge_samples = |left: Sample, right: Sample| Sample {
        answer: left.answer.min(right.answer),
        figures: [left.figures, right.figures].concat(),
    };
    Box::new(move || {
        let samples: Vec<Sample> = host.run_on_workers(job);
        samples
            .into_iter()
            .reduce(merge_samples)
            .expect("host has a worker")
    })
}

/// Joins two leaves of about `leaf_micros` each. The answer is the number of leaves that ran.
pub fn time_leaf_joins<P: ForkJoin>(pool: P, leaf_micros: u64, schedule: Schedule) -> Sampler {
    let run_leaf = move || -> u64 {
        work_serially(leaf_micros * STEPS_PER_MICROSECOND);
        1
    };
    Box::new(move || {
        pool.enter(|scope| {
            schedule.sum_calls(|| {
                let (left, right): (u64, u64) = P::join(scope, |_| run_leaf(), |_| run_leaf());
                left + right
            })
        })
    })
}

/// Computes naive fib(`n`). The answer is the sum over the calls.
pub fn time_fib_calls<P: ForkJoin>(pool: P, n: u64, schedule: Schedule) -> Sampler {
    Box::new(move || {
        pool.enter(|scope| schedule.sum_calls(|| compute_fib::<P>(scope, black_box(n))))
    })
}
