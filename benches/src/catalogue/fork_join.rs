//! `join`, and what is built on it.

use super::with_commas;
use crate::benchmark::{Benchmark, Section, Workers};
use crate::contenders::{CHILI, GREENFORK, RAYON, SEQUENTIAL, SERIAL, ThreadPerFork};
use crate::target::{Target, Unit};
use crate::workloads::fork_join::{self, SMALL_TREE, fibonacci, forks_in_fib};
use crate::workloads::slices::{self, Key};

/// Enters each fork-join contender with its own instance of a generic workload.
macro_rules! with_every_pool {
    ($benchmark:expr, $workload:expr) => {
        $benchmark
            .with(GREENFORK, $workload)
            .with(CHILI, $workload)
            .with(RAYON, $workload)
            .with(SERIAL, $workload)
    };
}

pub fn joins() -> Section {
    let level_with_chili = || Target::ratio(1.0, &[CHILI.column]);
    let fib = Benchmark::new("join/fib", 32)
        .answer(fibonacci(32))
        .row("fib(32), per join", Unit::Time, forks_in_fib(32))
        .target(level_with_chili())
        .target(Target::ratio(1.0 / 3.0, &[RAYON.column]));
    let tree = Benchmark::new("join/tree", 1_000_000)
        .time_each("Tree of 1,000,000 nodes, per node")
        .target(level_with_chili());
    let unbalanced = Benchmark::new("join/unbalanced", 1_000_000)
        .time_each("Unbalanced tree, per node")
        .target(level_with_chili());
    let queens = Benchmark::new("join/queens", 12)
        .answer(14_200)
        .row("12 queens", Unit::Time, 1)
        .target(level_with_chili());
    let small = Benchmark::new("join/small", 200)
        .answer(200 * SMALL_TREE)
        .time_each("Tree of 1,000 nodes")
        .target(Target::ratio(2.0, &[SERIAL.column]));
    let outside = Benchmark::new("join/outside", 200)
        .answer(200 * SMALL_TREE)
        .time_each("Tree of 1,000 nodes, from outside the pool")
        .target(Target::ratio(0.5, &[RAYON.column]));
    let benchmarks = vec![
        with_every_pool!(fib, fork_join::fib),
        with_every_pool!(tree, fork_join::balanced_tree),
        with_every_pool!(unbalanced, fork_join::unbalanced_tree),
        with_every_pool!(queens, fork_join::queens),
        with_every_pool!(small, fork_join::small_tree),
        with_every_pool!(outside, fork_join::small_tree_from_outside),
    ];
    Section {
        title: "Fork-join",
        benchmarks,
    }
}

pub fn merge_sorts() -> Section {
    const CUT_OFF: usize = 4096;
    let with_joins = |pool, length| slices::merge_sort(pool, length, CUT_OFF);
    let with_threads = |pool, length| slices::merge_sort(ThreadPerFork(pool), length, 1);
    let benchmarks = vec![
        Benchmark::new("merge-sort/joins", 10_000_000)
            .workers(Workers::Several)
            .row("10,000,000 values", Unit::Time, 1)
            .target(Target::speedup(1.8, SEQUENTIAL.column))
            .with(GREENFORK, with_joins)
            .with(SEQUENTIAL, with_joins)
            .with(RAYON, |pool, length| {
                slices::merge_sort(pool, length, CUT_OFF)
            }),
        Benchmark::new("merge-sort/threads", 10_001)
            .workers(Workers::Several)
            .row("10,001 values, a thread for every split", Unit::Time, 1)
            .target(Target::speedup(1.7, SEQUENTIAL.column))
            .with(GREENFORK, with_threads)
            .with(SEQUENTIAL, with_threads),
    ];
    Section {
        title: "Merge sort",
        benchmarks,
    }
}

pub fn slices() -> Section {
    const LENGTH: u64 = 10_000_000;
    let level_with_rayon = || Target::ratio(1.0, &[RAYON.column]);
    let word = |index| format!("{:x}", slices::random(index));
    let mut benchmarks = vec![
        sort("random", "random `u64`", LENGTH, slices::random)
            .target(Target::ratio(0.6, &[RAYON.column]))
            .target(Target::speedup(1.7, SERIAL.column)),
        sort("sorted", "sorted `u64`", LENGTH, |index| index).target(level_with_rayon()),
        sort("reversed", "reversed `u64`", LENGTH, |index| LENGTH - index)
            .target(level_with_rayon()),
        sort("few-valued", "`u64` of 16 values", LENGTH, |index| {
            slices::random(index) % 16
        })
        .target(level_with_rayon()),
        sort("strings", "strings", 500_000, word).target(level_with_rayon()),
    ];
    benchmarks.extend((2..=8).map(|power| sum(10_u64.pow(power)).target(level_with_rayon())));
    Section {
        title: "Parallel sort and sum",
        benchmarks,
    }
}

fn sort<K: Key>(name: &str, input: &str, length: u64, value_at: fn(u64) -> K) -> Benchmark {
    let benchmark = Benchmark::new(format!("par/sort/{name}"), length)
        .workers(Workers::Several)
        .row(
            format!("Stable sort of {} {input}", with_commas(length)),
            Unit::Time,
            1,
        );
    benchmark
        .with(GREENFORK, move |pool, length| {
            slices::sort(pool, length, value_at)
        })
        .with(RAYON, move |pool, length| {
            slices::sort(pool, length, value_at)
        })
        .with(SERIAL, move |pool, length| {
            slices::sort(pool, length, value_at)
        })
}

fn sum(length: u64) -> Benchmark {
    // Short sums are repeated until they outlast the reading of the clock.
    let times = (1_000_000 / length).clamp(1, 1_000);
    Benchmark::new(format!("par/sum/{length}"), length)
        .answer(times * length * (length - 1) / 2)
        .workers(Workers::Several)
        .row(
            format!("Sum of {} `u32`", with_commas(length)),
            Unit::Time,
            times,
        )
        .with(GREENFORK, move |pool, length| {
            slices::sum(pool, length, times)
        })
        .with(RAYON, move |pool, length| slices::sum(pool, length, times))
        .with(SERIAL, move |pool, length| slices::sum(pool, length, times))
}
