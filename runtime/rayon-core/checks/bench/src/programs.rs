//! Ordinary rayon programs. Each returns a checksum, which must be the same on both back ends.

use std::hint::black_box;

use rayon::prelude::*;

use crate::{Workload, timed};

pub fn workloads() -> impl Iterator<Item = Workload> {
    PROGRAMS
        .iter()
        .map(|&Program { name, target, run }| Workload {
            name,
            target,
            prepare: Box::new(move || {
                let input: Vec<u64> = (0..1 << 20).map(mix).collect();
                Box::new(move || timed(|| run(black_box(&input))))
            }),
        })
}

struct Program {
    name: &'static str,
    target: f64,
    run: fn(&[u64]) -> u64,
}

/// A program whose work between two rayon calls is a few nanoseconds.
const fn fine(name: &'static str, run: fn(&[u64]) -> u64) -> Program {
    Program {
        name,
        target: 0.5,
        run,
    }
}

const fn coarse(name: &'static str, run: fn(&[u64]) -> u64) -> Program {
    Program {
        name,
        target: 1.0,
        run,
    }
}

const PROGRAMS: &[Program] = &[
    fine("join: fib(30), no cut-off", |_| fibonacci(black_box(30))),
    fine("join: sum of 1M, split to single items", split_sum),
    fine("par_iter: sum of 1M, with_max_len(1)", |input| {
        input.par_iter().with_max_len(1).sum()
    }),
    fine("par_iter: 16,384 nested sums of 64", |input| {
        let chunks = input.par_chunks(64);
        chunks.map(|chunk| chunk.par_iter().sum::<u64>()).sum()
    }),
    fine("scope: fib(24), one spawn a call", |_| {
        scoped_fibonacci(black_box(24))
    }),
    fine("scope: 100,000 spawns from one loop", |input| {
        let mut values = input[..100_000].to_vec();
        rayon::scope(|scope| {
            for value in &mut values {
                scope.spawn(|_| *value = mix(*value));
            }
        });
        values.iter().sum()
    }),
    coarse("par_iter: sum of 1M", |input| input.par_iter().sum()),
    coarse("par_iter: map, filter and collect 1M", |input| {
        let mixed = input.par_iter().map(|&value| mix(value));
        let even: Vec<u64> = mixed.filter(|value| value % 2 == 0).collect();
        even[even.len() / 2]
    }),
    coarse("par_iter: 2,000 items of uneven cost", |input| {
        let items = input[..2_000].par_iter().enumerate();
        items.map(|(index, &value)| churn(value, index * 2)).sum()
    }),
    coarse("par_bridge: 5,000 items", |input| {
        let items = input[..5_000].iter().par_bridge();
        items.map(|&value| churn(value, 1_000)).sum()
    }),
    coarse("par_sort: 1M", |input| sorted(input, <[u64]>::par_sort)),
    coarse("par_sort_unstable: 1M", |input| {
        sorted(input, <[u64]>::par_sort_unstable)
    }),
    coarse("scope: 500 long jobs", |input| {
        let mut values = input[..500].to_vec();
        rayon::scope(|scope| {
            for value in &mut values {
                scope.spawn(|_| *value = churn(*value, 10_000));
            }
        });
        values.iter().sum()
    }),
    coarse("1,000 calls from outside the pool", |input| {
        let chunks = input.chunks(1_000).take(1_000);
        chunks.map(|chunk| chunk.par_iter().sum::<u64>()).sum()
    }),
];

/// A 32-bit hash, so that sums of many do not overflow.
pub fn mix(value: u64) -> u64 {
    let value = (value + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (value ^ value >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 32
}

fn churn(value: u64, steps: usize) -> u64 {
    (0..steps).fold(value, |value, _| mix(value))
}

fn fibonacci(n: u64) -> u64 {
    if n < 2 {
        return n;
    }
    let (a, b) = rayon::join(|| fibonacci(n - 1), || fibonacci(n - 2));
    a + b
}

fn scoped_fibonacci(n: u64) -> u64 {
    if n < 2 {
        return n;
    }
    let mut spawned = 0;
    let own = rayon::scope(|scope| {
        scope.spawn(|_| spawned = scoped_fibonacci(n - 1));
        scoped_fibonacci(n - 2)
    });
    own + spawned
}

fn split_sum(values: &[u64]) -> u64 {
    if let [value] = values {
        return *value;
    }
    let (left, right) = values.split_at(values.len() / 2);
    let (left, right) = rayon::join(|| split_sum(left), || split_sum(right));
    left + right
}

fn sorted(input: &[u64], sort: fn(&mut [u64])) -> u64 {
    let mut values = input.to_vec();
    sort(&mut values);
    values[values.len() / 3]
}
