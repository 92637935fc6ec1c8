//! A merge sort whose halves, and whose merges, run in parallel.

use std::process::ExitCode;

use greenfork_examples::{Comparison, Result, check, filled, timed};

/// Sorts random values in sequential mode and on every core, and prints the speedup.
#[derive(clap::Parser)]
struct Options {
    /// How many values to sort
    #[arg(short, long, default_value_t = 10_000_000)]
    size: usize,

    /// Spawn a green thread at every split, down to single values
    #[arg(short, long)]
    thread_per_split: bool,

    #[command(flatten)]
    comparison: Comparison,
}

/// Up to this many values are sorted or merged without forking.
pub const CUT_OFF: usize = 4096;

/// Sorts into `target`. Both slices start with the same values, and `source` serves as scratch
/// space: the two swap roles at each level, so that nothing is copied back.
pub fn sort(source: &mut [u64], target: &mut [u64], thread_per_split: bool) {
    if target.len() <= if thread_per_split { 1 } else { CUT_OFF } {
        return target.sort_unstable();
    }
    let middle = source.len() / 2;
    let (left, right) = source.split_at_mut(middle);
    let (left_scratch, right_scratch) = target.split_at_mut(middle);
    let mut sort_left = || sort(left_scratch, left, thread_per_split);
    let sort_right = || sort(right_scratch, right, thread_per_split);
    if thread_per_split {
        greenfork::scope(|scope| {
            scope.spawn(sort_right);
            sort_left();
        });
    } else {
        greenfork::join(sort_left, sort_right);
    }
    merge(left, right, target);
}

/// Merges two sorted runs, by splitting both around the longer one's median.
fn merge(left: &[u64], right: &[u64], target: &mut [u64]) {
    if target.len() <= CUT_OFF {
        return merge_serially(left, right, target);
    }
    let (long, short) = if left.len() >= right.len() {
        (left, right)
    } else {
        (right, left)
    };
    let (long_low, long_high) = long.split_at(long.len() / 2);
    let (short_low, short_high) =
        short.split_at(short.partition_point(|&value| value < long_high[0]));
    let (low, high) = target.split_at_mut(long_low.len() + short_low.len());
    greenfork::join(
        || merge(long_low, short_low, low),
        || merge(long_high, short_high, high),
    );
}

pub fn merge_serially(left: &[u64], right: &[u64], target: &mut [u64]) {
    let (mut from_left, mut from_right) = (0, 0);
    // No branch depends on the values, since it would be mispredicted half of the time.
    while let (Some(&first), Some(&second)) = (left.get(from_left), right.get(from_right)) {
        target[from_left + from_right] = first.min(second);
        from_left += usize::from(first <= second);
        from_right += usize::from(first > second);
    }
    let rest = if from_left < left.len() {
        &left[from_left..]
    } else {
        &right[from_right..]
    };
    target[from_left + from_right..].copy_from_slice(rest);
}

fn run(options: Options) -> Result {
    let mut random = fastrand::Rng::with_seed(1);
    let input = filled(options.size, || random.u64(..))?;
    let (mut values, mut scratch, mut expected) = (input.clone(), input.clone(), input.clone());
    expected.sort_unstable();

    let title = format!("Merge sort of {} values", options.size);
    options.comparison.report(&title, |runtime| {
        values.copy_from_slice(&input);
        scratch.copy_from_slice(&input);
        let ((), time) = timed(runtime, || {
            sort(&mut scratch, &mut values, options.thread_per_split)
        });
        check(values == expected, "the values are not sorted")?;
        Ok(time)
    })
}

fn main() -> ExitCode {
    greenfork_examples::main(run)
}
