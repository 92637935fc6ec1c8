//! The extremes: little work, many threads, many workers.

use std::time::Duration;

use super::with_commas;
use crate::benchmark::{Benchmark, Section, Workers};
use crate::contenders::{CHILI, Contender, GREENFORK, RAYON, SMALL_STACKS, TOKIO};
use crate::sample::Sampler;
use crate::target::{Target, Unit};
use crate::workloads::fork_join::{self, SMALL_TREE, fibonacci};
use crate::workloads::{footprint, tasks, threads, waking};

pub fn little_work() -> Section {
    let benchmarks = vec![
        Benchmark::new("idle/wake-ups", 100_000)
            .workers(Workers::Several)
            .row("Wake-ups a second while idle", Unit::Number, 1)
            .target(Target::at_most(0.0))
            .with(GREENFORK, footprint::idle)
            .with(CHILI, footprint::idle)
            .with(RAYON, footprint::idle),
        Benchmark::new("idle/trickle", 25)
            .answer(25 * SMALL_TREE)
            .workers(Workers::Several)
            .row(
                "Share of a core, with a tiny job every 10 ms",
                Unit::Share,
                1,
            )
            .target(Target::at_most(0.05))
            .with(GREENFORK, footprint::trickle)
            .with(CHILI, footprint::trickle)
            .with(RAYON, footprint::trickle),
    ];
    Section {
        title: "Little or no work",
        benchmarks,
    }
}

pub fn many_threads() -> Section {
    const SMALL: &str = "with 64 KiB stacks";
    let parked = |count: u64| {
        // With fewer threads, the runtime's fixed costs and bounded caches weigh on each.
        let at_a_million = |benchmark: Benchmark, limit: f64| match count {
            1_000_000 => benchmark.target(Target::at_most(limit).of(SMALL)),
            _ => benchmark,
        };
        let threads = with_commas(count);
        let benchmark = Benchmark::new(format!("parked/{count}"), count)
            .workers(Workers::Several)
            .in_fresh_process();
        // A million of the default stacks would take over 8 GiB.
        let benchmark: Benchmark = match count {
            1_000_000 => benchmark,
            _ => benchmark.with(GREENFORK, footprint::parked),
        };
        let benchmark: Benchmark = benchmark
            .with(SMALL_STACKS.named(SMALL), footprint::parked)
            .with(TOKIO, tasks::parked)
            .with_go("parked")
            .time_each(format!("{threads}: time from spawn to join"))
            .row(
                format!("{threads}: memory with page tables"),
                Unit::Memory,
                count,
            );
        let benchmark = at_a_million(benchmark, 5.0 * 1024.0).row(
            format!("{threads}: memory left after they end"),
            Unit::Memory,
            count,
        );
        at_a_million(benchmark, 256.0)
    };
    let benchmarks = [10_000, 100_000, 1_000_000].map(parked).into();
    Section {
        title: "Parked threads, per thread",
        benchmarks,
    }
}

pub fn many_workers() -> Section {
    let small = |name: &str, title: &str| {
        Benchmark::new(name, 200)
            .answer(200 * SMALL_TREE)
            .time_each(title)
    };
    let fib = |name: &str, n: u64, title: &str| {
        Benchmark::new(name, n)
            .answer(fibonacci(n))
            .row(title, Unit::Time, 1)
    };
    let a_small_factor = || Target::ratio(3.0, &[WORKER_COUNTS[0].0]).of(WORKER_COUNTS[2].0);
    let benchmarks = vec![
        by_workers(
            small(
                "workers/small",
                "Tree of 1,000 nodes, from outside the pool",
            )
            .target(a_small_factor()),
            GREENFORK,
            fork_join::small_tree_from_outside,
        ),
        by_workers(
            small("workers/small/rayon", "rayon: tree of 1,000 nodes"),
            RAYON,
            fork_join::small_tree_from_outside,
        ),
        by_workers(
            fib("workers/join", 30, "fib(30) with `join`").target(a_small_factor()),
            GREENFORK,
            fork_join::fib,
        ),
        by_workers(
            fib("workers/join/rayon", 30, "rayon: fib(30)"),
            RAYON,
            fork_join::fib,
        ),
        by_workers(
            fib("workers/threads", 20, "fib(20) with two threads a call").target(a_small_factor()),
            GREENFORK,
            threads::fib,
        ),
        by_workers(
            fib("workers/threads/tokio", 20, "tokio: fib(20)"),
            TOKIO,
            tasks::fib,
        ),
    ];
    Section {
        title: "Time per job as workers are added",
        benchmarks,
    }
}

pub fn waking() -> Section {
    let all_busy = |workers: u64| {
        Benchmark::new(format!("wake/{workers}"), workers)
            .workers(Workers::Exactly(workers as usize))
            .sampled_for(Duration::from_millis(250))
            .row("Time until all are busy", Unit::Time, 1)
            .target(Target::ratio(1.0, &[RAYON.column]))
            .with(GREENFORK, waking::all_busy)
            .with(RAYON, waking::all_busy)
    };
    Section {
        title: "Waking an idle pool",
        benchmarks: [64, 256].map(all_busy).into(),
    }
}

const WORKER_COUNTS: [(&str, usize); 3] = [("2 workers", 2), ("8 workers", 8), ("64 workers", 64)];

fn by_workers<P: 'static>(
    mut benchmark: Benchmark,
    contender: Contender<P>,
    workload: fn(P, u64) -> Sampler,
) -> Benchmark {
    let Contender { library, start, .. } = contender;
    for (column, workers) in WORKER_COUNTS {
        // The workload starts the pool itself, to give it the column's size.
        let no_pool = Contender {
            library,
            column,
            start: |_| (),
        };
        benchmark = benchmark.with(no_pool, move |(), size| workload(start(workers), size));
    }
    benchmark.workers(Workers::ByColumn)
}
