//! Sorting and summing.

use std::hint::black_box;

use super::scramble;
use crate::contenders::{ForkJoin, Slices};
use crate::sample::{Sample, Sampler};

/// Something to sort.
pub trait Key: Ord + Clone + Send + Sync + 'static {
    /// A digest, whose sum over a slice shows whether a sort lost or doubled a value.
    fn digest(&self) -> u64;
}

impl Key for u64 {
    fn digest(&self) -> u64 {
        self.wrapping_mul(self | 1)
    }
}

impl Key for String {
    fn digest(&self) -> u64 {
        self.bytes().fold(0, |digest, byte| {
            digest.wrapping_mul(31).wrapping_add(byte.into())
        })
    }
}

/// The value at each index of a random input.
pub fn random(index: u64) -> u64 {
    scramble(index)
}

/// Times `sort` on a fresh copy of the input, and checks that it sorted each `length` values.
pub(super) fn checked_sort<K: Key>(
    input: Vec<K>,
    length: usize,
    mut sort: impl FnMut(&mut [K]) -> Sample + 'static,
) -> Sampler {
    let digest = |values: &[K]| values.iter().map(K::digest).fold(0, u64::wrapping_add);
    let expected = digest(&input);
    let mut values = Vec::new();
    Box::new(move || {
        values.clone_from(&input);
        let sample = sort(&mut values);
        assert!(
            values.chunks(length).all(<[K]>::is_sorted),
            "the output is out of order"
        );
        assert_eq!(
            digest(&values),
            expected,
            "the output holds other values than the input"
        );
        sample
    })
}

/// The library's own stable sort, on the values that `value_at` gives for each index.
pub fn sort<P: Slices, K: Key>(pool: P, length: u64, value_at: fn(u64) -> K) -> Sampler {
    let input = (0..length).map(value_at).collect();
    checked_sort(input, length as usize, move |values| {
        pool.enter(|_| {
            Sample::time(|| {
                P::sort(values);
                values.len() as u64
            })
        })
    })
}

/// A merge sort of random values that forks until at most `cut_off` are left.
pub fn merge_sort<P: ForkJoin>(pool: P, length: u64, cut_off: usize) -> Sampler {
    let input: Vec<u64> = (0..length).map(random).collect();
    let mut scratch = input.clone();
    checked_sort(input, length as usize, move |values| {
        pool.enter(|scope| {
            Sample::time(|| {
                sort_halves::<P>(scope, values, &mut scratch, false, cut_off);
                values.len() as u64
            })
        })
    })
}

/// Sorts `values`, in place or `into_scratch`. Levels alternate, so that only leaves copy.
fn sort_halves<P: ForkJoin>(
    scope: &mut P::Scope<'_>,
    values: &mut [u64],
    scratch: &mut [u64],
    into_scratch: bool,
    cut_off: usize,
) {
    if values.len() <= cut_off {
        values.sort();
        if into_scratch {
            scratch.copy_from_slice(values);
        }
        return;
    }
    let middle = values.len() / 2;
    let (left, right) = values.split_at_mut(middle);
    let (left_scratch, right_scratch) = scratch.split_at_mut(middle);
    P::join(
        scope,
        |scope| sort_halves::<P>(scope, left, left_scratch, !into_scratch, cut_off),
        |scope| sort_halves::<P>(scope, right, right_scratch, !into_scratch, cut_off),
    );
    let (halves, output) = if into_scratch {
        (values, scratch)
    } else {
        (scratch, values)
    };
    let (left, right) = halves.split_at(middle);
    merge::<P>(scope, left, right, output);
}

fn merge<P: ForkJoin>(scope: &mut P::Scope<'_>, left: &[u64], right: &[u64], output: &mut [u64]) {
    const WORTH_SPLITTING: usize = 1 << 15;
    if left.len().min(right.len()) < WORTH_SPLITTING {
        return merge_serially(left, right, output);
    }
    let (left_low, left_high) = left.split_at(left.len() / 2);
    let (right_low, right_high) =
        right.split_at(right.partition_point(|&value| value < left_high[0]));
    let (low, high) = output.split_at_mut(left_low.len() + right_low.len());
    P::join(
        scope,
        |scope| merge::<P>(scope, left_low, right_low, low),
        |scope| merge::<P>(scope, left_high, right_high, high),
    );
}

fn merge_serially(left: &[u64], right: &[u64], output: &mut [u64]) {
    let (mut from_left, mut from_right) = (0, 0);
    while let (Some(&first), Some(&second)) = (left.get(from_left), right.get(from_right)) {
        output[from_left + from_right] = first.min(second);
        from_left += usize::from(first <= second);
        from_right += usize::from(first > second);
    }
    let rest = if from_left < left.len() {
        &left[from_left..]
    } else {
        &right[from_right..]
    };
    output[from_left + from_right..].copy_from_slice(rest);
}

/// Sums the numbers below `length`, `times` times. The answer is the total.
pub fn sum<P: Slices>(pool: P, length: u64, times: u64) -> Sampler {
    let values: Vec<u32> = (0..u32::try_from(length).expect("the values fit")).collect();
    Box::new(move || {
        pool.enter(|_| Sample::time(|| (0..times).map(|_| P::sum(black_box(&values))).sum()))
    })
}
