//! Maps, searches, scans and sums. Items are as cheap as they come, so that a loop's own cost shows.
//!
//! A sample runs the loop [`repeats`] times, and its answer is the total of theirs.

use std::hint::black_box;

use super::scramble;
use super::slices::{Key, checked_sort};
use crate::contenders::{Algorithms, ForkJoin};
use crate::sample::{Sample, Sampler};

/// The width of an image, which divides every length.
pub const ROW: usize = 100;

/// Short loops are repeated until they outlast the reading of the clock.
pub fn repeats(length: u64) -> u64 {
    (1_000_000 / length).max(1)
}

/// Times `work` on the numbers below `length`.
fn on_numbers<P: ForkJoin>(
    pool: P,
    length: u64,
    work: impl Fn(&mut [u32]) -> u32 + Sync + 'static,
) -> Sampler {
    let mut values: Vec<u32> = (0..u32::try_from(length).expect("the values fit")).collect();
    Box::new(move || {
        let once = |_| u64::from(work(black_box(&mut values)));
        pool.enter(|_| Sample::time(|| (0..repeats(length)).map(once).sum()))
    })
}

fn last(values: &[u32]) -> u32 {
    black_box(values)[values.len() - 1]
}

/// Adds one to every number, into a new vector.
pub fn map<P: Algorithms>(pool: P, length: u64) -> Sampler {
    on_numbers(pool, length, |values| {
        last(&P::map(values, |value| value + 1))
    })
}

/// The same, with a check for overflow that never fails.
pub fn try_map<P: Algorithms>(pool: P, length: u64) -> Sampler {
    on_numbers(pool, length, |values| {
        let mapped = P::try_map(values, |value| value.checked_add(1).ok_or(value));
        last(&mapped.expect("no number is that large"))
    })
}

/// Checks every number, of which only the last fails.
pub fn try_for_each<P: Algorithms>(pool: P, length: u64) -> Sampler {
    on_numbers(pool, length, |values| {
        let limit = last(values);
        let check = move |value| if value < limit { Ok(()) } else { Err(value) };
        P::try_for_each(values, check).expect_err("the last number fails") + 1
    })
}

/// Looks for the number that is `percent` of the way along. One search's answer is that place.
pub fn find_map<P: Algorithms>(pool: P, length: u64, percent: u64) -> Sampler {
    let wanted = (length * percent / 100 - 1) as u32;
    on_numbers(pool, length, move |values| {
        P::find_map(values, move |value| (value == wanted).then_some(value + 1)).unwrap_or(0)
    })
}

/// Numbers the pixels of an image from one, row by row.
pub fn rows<P: Algorithms>(pool: P, length: u64) -> Sampler {
    on_numbers(pool, length, |pixels| {
        P::for_each_row(pixels, black_box(ROW), |y, row| {
            for (x, pixel) in row.iter_mut().enumerate() {
                *pixel = (y * ROW + x + 1) as u32;
            }
        });
        last(pixels)
    })
}

/// Has `sum` add up `length` ones.
pub fn sum<P: ForkJoin, T: From<u8> + Clone + Sync + 'static>(
    pool: P,
    length: u64,
    sum: fn(&[T]) -> u64,
) -> Sampler {
    let ones = vec![T::from(1); length as usize];
    Box::new(move || {
        let once = |_| sum(black_box(&ones));
        pool.enter(|_| Sample::time(|| (0..repeats(length)).map(once).sum()))
    })
}

/// Multiplies modulo a prime: an associative operation of a few nanoseconds.
#[inline]
pub fn multiply(a: &u64, b: &u64) -> u64 {
    const PRIME: u128 = (1 << 61) - 1;
    (u128::from(*a) * u128::from(*b) % PRIME) as u64
}

/// The scan that a parallel one has to beat.
pub fn scan_serially(values: &mut [u64]) {
    for index in 1..values.len() {
        values[index] = multiply(&values[index - 1], &values[index]);
    }
}

/// Has `scan` make running products, each time of its own last output, and checks the first.
pub fn scan<P: ForkJoin>(pool: P, length: u64, scan: fn(&mut [u64])) -> Sampler {
    let mut values: Vec<u64> = (0..length).map(|index| scramble(index) >> 4).collect();
    let mut expected = values.clone();
    scan_serially(&mut expected);
    pool.enter(|_| scan(&mut values));
    assert!(values == expected, "the products are wrong");
    Box::new(move || {
        let once = |_| {
            scan(black_box(&mut values));
            length
        };
        pool.enter(|_| Sample::time(|| (0..repeats(length)).map(once).sum()))
    })
}

/// How many different inputs of this length a sample sorts. A processor learns the branches of one
/// short input by heart.
pub fn sorts(length: u64) -> u64 {
    (100_000 / length).max(1)
}

/// The library's unstable sort, on the values that `value_at` gives for each index. Its answer is the
/// number of values in all [`sorts`].
pub fn sort_unstable<P: Algorithms, K: Key>(
    pool: P,
    length: u64,
    value_at: fn(u64) -> K,
) -> Sampler {
    let input = (0..length * sorts(length)).map(value_at).collect();
    checked_sort(input, length as usize, move |values| {
        pool.enter(|_| {
            Sample::time(|| {
                values
                    .chunks_mut(length as usize)
                    .for_each(P::sort_unstable);
                values.len() as u64
            })
        })
    })
}
