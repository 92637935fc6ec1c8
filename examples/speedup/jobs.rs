//! The other examples' algorithms, each beside the same algorithm with no forks.

use std::hint::black_box;
use std::time::{Duration, Instant};

use greenfork::Runtime;
use greenfork::measure::{Speedup, SpeedupReport};
use greenfork_examples::{Result, check, filled};

use crate::algorithms::{array_sum, fibonacci, matrix_multiply, merge_sort};
use crate::progress;

pub const ALL: [fn(&Bench<'_>) -> Result<SpeedupReport>; 4] = [sort, sum, multiply, recurse];

/// Where, and for how long, to measure one job.
pub struct Bench<'a> {
    /// Has the most workers to try.
    pub runtime: &'a Runtime,
    pub budget: Duration,
}

impl Bench<'_> {
    /// Checks that the two functions agree, and times them as often as the budget allows.
    fn measure<I: Send, O: PartialEq + Send>(
        &self,
        name: &str,
        set_up: impl Fn() -> I + Sync,
        serial: impl Fn(I) -> O,
        parallel: impl Fn(I) -> O + Sync,
    ) -> Result<SpeedupReport> {
        let workers = self.runtime.worker_count();
        let modes = workers + 2;
        let start = Instant::now();
        let result = self.runtime.run(|| parallel(set_up()));
        let parallel_time = start.elapsed().as_secs_f64();
        check(result == serial(set_up()), &format!("{name}: wrong result"))?;

        // With perfect speedup, a round of every mode takes this many runs on one worker.
        let runs = 2.0 + (1..=workers).map(|count| 1.0 / count as f64).sum::<f64>();
        let round = runs * parallel_time * workers as f64;
        let repeats = ((self.budget.as_secs_f64() / round) as usize).max(3);
        let bar = progress(name, (repeats + 1) * modes)?;
        let set_up = || {
            bar.inc(1);
            set_up()
        };
        let settings = Speedup::new()
            .name(name)
            .workers(1..=workers)
            .repeats(repeats);
        Ok(settings.run_beside_serial(set_up, serial, parallel)?)
    }
}

fn sort(bench: &Bench<'_>) -> Result<SpeedupReport> {
    fn sort_serially(source: &mut [u64], target: &mut [u64]) {
        if target.len() <= merge_sort::CUT_OFF {
            return target.sort_unstable();
        }
        let (left, right) = source.split_at_mut(source.len() / 2);
        let (left_scratch, right_scratch) = target.split_at_mut(left.len());
        sort_serially(left_scratch, left);
        sort_serially(right_scratch, right);
        merge_sort::merge_serially(left, right, target);
    }
    let mut random = fastrand::Rng::with_seed(1);
    let input = filled(4_000_000, || random.u64(..))?;
    // Both vectors are returned, so that neither is freed on the clock.
    bench.measure(
        "merge sort, 4 million values",
        || (input.clone(), input.clone()),
        |(mut scratch, mut values)| {
            sort_serially(&mut scratch, &mut values);
            (scratch, values)
        },
        |(mut scratch, mut values)| {
            merge_sort::sort(&mut scratch, &mut values, false);
            (scratch, values)
        },
    )
}

fn sum(bench: &Bench<'_>) -> Result<SpeedupReport> {
    let mut random = fastrand::Rng::with_seed(1);
    let values = filled(50_000_000, || random.u32(..))?;
    bench.measure(
        "array sum, 50 million values",
        || &values[..],
        array_sum::sum_serially,
        array_sum::sum,
    )
}

fn multiply(bench: &Bench<'_>) -> Result<SpeedupReport> {
    const WIDTH: usize = 768;
    let mut random = fastrand::Rng::with_seed(1);
    let mut matrix = || filled(WIDTH * WIDTH, || random.f64());
    let (left, right) = (matrix()?, matrix()?);
    bench.measure(
        &format!("matrix multiply, {WIDTH} x {WIDTH}"),
        || vec![f64::NAN; WIDTH * WIDTH],
        |mut product| {
            let width = black_box(WIDTH);
            for (row, result) in left.chunks(width).zip(product.chunks_mut(width)) {
                matrix_multiply::multiply_row(row, &right, result);
            }
            product
        },
        |mut product| {
            matrix_multiply::multiply(&left, &right, &mut product, black_box(WIDTH));
            product
        },
    )
}

fn recurse(bench: &Bench<'_>) -> Result<SpeedupReport> {
    fn serially(n: u32) -> u64 {
        if n < 2 {
            return n.into();
        }
        serially(n - 1) + serially(n - 2)
    }
    bench.measure(
        "Fibonacci 36, no cut-off",
        || 36,
        serially,
        fibonacci::with_join,
    )
}
