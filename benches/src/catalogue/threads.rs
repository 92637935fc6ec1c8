//! Spawning, joining and yielding.

use crate::benchmark::{Benchmark, GO, Section};
use crate::contenders::{GREENFORK, MAY, MAY_WITH_STACKS, OS_THREADS, TOKIO};
use crate::target::{Target, Unit};
use crate::workloads::fork_join::{fibonacci, forks_in_fib};
use crate::workloads::{tasks, threads};

/// Enters greenfork, tokio and Go, each with its workload of that name.
macro_rules! with_tokio_and_go {
    ($benchmark:expr, $workload:ident) => {
        $benchmark
            .with(GREENFORK, threads::$workload)
            .with(TOKIO, tasks::$workload)
            .with_go(stringify!($workload))
    };
}

/// Enters may and OS threads as well, which can hold only some thousands of stacks.
macro_rules! with_every_peer {
    ($benchmark:expr, $workload:ident) => {
        with_tokio_and_go!($benchmark, $workload)
            .with(MAY, threads::$workload)
            .with(OS_THREADS, threads::$workload)
    };
}

pub fn threads() -> Section {
    let one = Benchmark::new("spawn/one", 5_000)
        .time_each("Spawn and join, one at a time")
        .target(Target::ratio(0.1, &[TOKIO.column]))
        .target(Target::ratio(1.0, &[GO]));
    let batch = Benchmark::new("spawn/batch", 10_000)
        .time_each("Spawn and join in batches of 10,000, per thread")
        .target(Target::ratio(0.1, &[TOKIO.column]))
        .target(Target::ratio(1.0, &[GO]));
    let chain = Benchmark::new("spawn/chain", 1_000).time_each("Chain of 1,000 joins, per thread");
    let fib = Benchmark::new("spawn/fib", 20)
        .answer(fibonacci(20))
        .row(
            "fib(20) with two threads a call, per thread",
            Unit::Time,
            2 * forks_in_fib(20),
        )
        .target(Target::ratio(0.2, &[GO, TOKIO.column]));
    let tree = Benchmark::new("spawn/tree", 1_000_000)
        .row(
            "Ten-way tree with 1,000,000 leaves, per thread",
            Unit::Time,
            1_111_110,
        )
        .target(Target::ratio(0.2, &[GO, TOKIO.column]));
    let yielding = Benchmark::new("yield/crowd", 200_000)
        .time_each("Yield among 100 threads")
        .target(Target::ratio(0.2, &[TOKIO.column]));
    let cascade =
        Benchmark::new("yield/cascade", 100_000).time_each("Yield in a cascade of 100 levels");
    let benchmarks = vec![
        with_every_peer!(one, one_at_a_time),
        with_tokio_and_go!(batch, all_at_once)
            .with(MAY_WITH_STACKS, threads::all_at_once)
            .with(OS_THREADS, threads::all_at_once),
        with_every_peer!(chain, chain),
        with_tokio_and_go!(fib, fib).with(MAY_WITH_STACKS, threads::fib),
        with_tokio_and_go!(tree, wide_tree),
        with_every_peer!(yielding, yielding),
        with_every_peer!(cascade, cascade),
    ];
    Section {
        title: "Threads",
        benchmarks,
    }
}

pub fn yielding_leaf() -> Section {
    let lengths = [("1 join", 1), ("100 joins", 100), ("10,000 joins", 10_000)];
    let mut benchmark = Benchmark::new("yield/leaf", 200_000)
        .time_each("Yield at the end of the chain")
        .target(Target::ratio(1.2, &[lengths[0].0]).of(lengths[2].0));
    for (column, length) in lengths {
        let workload = move |pool, yields| threads::yielding_leaf(pool, yields, length);
        benchmark = benchmark.with(GREENFORK.named(column), workload);
    }
    Section {
        title: "Yielding under a chain of joins",
        benchmarks: vec![benchmark],
    }
}
