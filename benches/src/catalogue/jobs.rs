//! One job of each shape, beside rayon, OpenMP, Go and serial code.

use crate::benchmark::{Benchmark, Section, Workers};
use crate::contenders::{GREENFORK, RAYON, SERIAL};
use crate::target::Unit;
use crate::workloads::streams::{self, Stages};
use crate::workloads::sweeps::{Plan, Split, sweeps};
use crate::workloads::{fork_join, jobs};

/// The title of the section that is also drawn as a chart.
pub const REAL_WORK: &str = "Real work";

fn job(name: &str, size: u64, title: &str) -> Benchmark {
    Benchmark::new(format!("real/{name}"), size)
        .workers(Workers::Several)
        .row(title, Unit::Time, 1)
}

/// Enters a job for everyone. The other languages know it as `$name`.
macro_rules! for_everyone {
    ($benchmark:expr, $workload:expr, $name:expr) => {{
        let benchmark: Benchmark = $benchmark;
        let arguments: Vec<String> = vec![$name.to_owned(), benchmark.size.to_string()];
        (benchmark.with(GREENFORK, $workload).with(RAYON, $workload))
            .with_openmp(arguments)
            .with_go($name)
            .with(SERIAL, $workload)
    }};
}

pub fn real_work() -> Section {
    /// `openmp/` and `go/` take as many.
    const STENCIL: Plan = Plan {
        split: Split::Loop,
        gap: 0,
        sweeps: 200,
    };
    /// About 10, 40, 30 and 20 µs.
    const STAGES: Stages = [6_400, 25_600, 19_200, 12_800];
    let steps: String = STAGES.map(|steps| steps.to_string()).join(",");
    let benchmarks: Vec<Benchmark> = vec![
        for_everyone!(
            job("sort", 1 << 20, "Merge sort of a million values"),
            jobs::merge_sort,
            "merge_sort"
        ),
        for_everyone!(
            job("primes", 500_000, "Primes below 500,000").answer(41_538),
            jobs::primes,
            "primes"
        ),
        for_everyone!(
            job("stencil", 200, "200 steps of a 200 × 200 stencil"),
            |pool, side| sweeps(pool, side, STENCIL),
            "stencil"
        ),
        for_everyone!(
            job("queens", 11, "11 queens, with no cut-off").answer(2_680),
            fork_join::queens,
            "queens"
        ),
        job("pipeline", 200, "Pipeline of four uneven stages")
            .with(GREENFORK, |pool, count| {
                streams::pipeline(pool, count, STAGES, None)
            })
            .with_go(format!("pipeline:{steps}"))
            .with(SERIAL, |pool, count| {
                streams::plain_loop(pool, count, STAGES)
            }),
    ];
    Section {
        title: REAL_WORK,
        benchmarks,
    }
}
