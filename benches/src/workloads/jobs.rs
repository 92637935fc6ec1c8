//! Whole jobs that `openmp/` and `go/` do by the same algorithms, with no library routine in them.

use std::hint::black_box;

use crate::contenders::{ForkJoin, Loops};
use crate::sample::{Sample, Sampler};

/// Sorts a shuffle of the numbers below `length`, a power of two. The answer is how many end in place.
pub fn merge_sort<P: ForkJoin>(pool: P, length: u64) -> Sampler {
    let mix = move |value: u64| {
        let value: u64 = value.wrapping_mul(0xbf58_476d_1ce4_e5b9) & (length - 1);
        value ^ value >> 9
    };
    let mut values: Vec<u64> = vec![0; length as usize];
    let mut scratch: Vec<u64> = values.clone();
    Box::new(move || {
        for (value, index) in values.iter_mut().zip(0..) {
            *value = mix(mix(index));
        }
        pool.enter(|scope| {
            Sample::time(|| {
                sort::<P>(scope, &mut values, &mut scratch);
                (values.iter().zip(0..))
                    .filter(|&(&value, index)| value == index)
                    .count() as u64
            })
        })
    })
}

fn sort<P: ForkJoin>(scope: &mut P::Scope<'_>, values: &mut [u64], scratch: &mut [u64]) {
    const CUT_OFF: usize = 4096;
    let length: usize = values.len();
    if length < 2 {
        return;
    }
    let (left, right) = values.split_at_mut(length / 2);
    let (left_scratch, right_scratch) = scratch.split_at_mut(length / 2);
    if length > CUT_OFF {
        P::join(
            scope,
            |scope| sort::<P>(scope, left, left_scratch),
            |scope| sort::<P>(scope, right, right_scratch),
        );
    } else {
        sort::<P>(scope, left, left_scratch);
        sort::<P>(scope, right, right_scratch);
    }
    let (mut from_left, mut from_right): (usize, usize) = (0, 0);
    while let (Some(&first), Some(&second)) = (left.get(from_left), right.get(from_right)) {
        scratch[from_left + from_right] = first.min(second);
        from_left += usize::from(first <= second);
        from_right += usize::from(first > second);
    }
    // What is left of the right half is in place.
    let merged: usize = from_left + from_right;
    values.copy_within(from_left..length / 2, merged);
    values[..merged].copy_from_slice(&scratch[..merged]);
}

/// Counts the primes below `limit` by trial division: a loop whose items cost very different times.
pub fn primes<P: Loops>(pool: P, limit: u64) -> Sampler {
    let mut numbers: Vec<(u32, bool)> = (0..limit as u32).map(|number| (number, false)).collect();
    Box::new(move || {
        numbers.iter_mut().for_each(|item| item.1 = false);
        pool.enter(|_| {
            Sample::time(|| {
                P::for_each_mut(black_box(&mut numbers), |item| item.1 = is_prime(item.0));
                numbers.iter().filter(|item| item.1).count() as u64
            })
        })
    })
}

fn is_prime(number: u32) -> bool {
    let mut divisors = (2..).take_while(|divisor: &u32| divisor * divisor <= number);
    number >= 2 && divisors.all(|divisor| !number.is_multiple_of(divisor))
}
