//! The simplest divide and conquer: sum each half, and add.

use std::process::ExitCode;

use greenfork_examples::{Comparison, Result, check, filled, timed};

/// Sums an array in sequential mode and on every core, and prints the speedup.
///
/// A sum does little for each byte that it reads, so memory bandwidth limits the speedup.
#[derive(clap::Parser)]
struct Options {
    /// How many values to sum
    #[arg(short, long, default_value_t = 100_000_000)]
    size: usize,

    #[command(flatten)]
    comparison: Comparison,
}

/// Up to this many values are summed in a plain loop, which the compiler vectorises.
const CUT_OFF: usize = 4096;

pub fn sum(values: &[u32]) -> u64 {
    if values.len() <= CUT_OFF {
        return sum_serially(values);
    }
    let (left, right) = values.split_at(values.len() / 2);
    let (left_sum, right_sum) = greenfork::join(|| sum(left), || sum(right));
    left_sum + right_sum
}

pub fn sum_serially(values: &[u32]) -> u64 {
    values.iter().copied().map(u64::from).sum()
}

fn run(options: Options) -> Result {
    let mut random = fastrand::Rng::with_seed(1);
    let values = filled(options.size, || random.u32(..1_000_000))?;
    let expected = sum_serially(&values);

    let title = format!("Sum of {} values", options.size);
    options.comparison.report(&title, |runtime| {
        let (total, time) = timed(runtime, || sum(&values));
        check(total == expected, "the sum is wrong")?;
        Ok(time)
    })
}

fn main() -> ExitCode {
    greenfork_examples::main(run)
}
