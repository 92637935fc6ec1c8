//! Policies, time slices and migration.

use std::time::Duration;

use greenfork::Policy;

use crate::benchmark::{Benchmark, Section, Workers};
use crate::contenders::{Contender, GREENFORK, Greenfork, MIGRATING, SEQUENTIAL};
use crate::target::{Target, Unit};
use crate::workloads::scheduling;

const SLICE: Duration = Duration::from_millis(1);

pub(super) const WORK_STEALING: Contender<Greenfork> = Contender {
    start: |workers| Greenfork::scheduled(workers, Policy::WorkStealing, SLICE),
    ..GREENFORK.named("work stealing")
};
const ROUND_ROBIN: Contender<Greenfork> = Contender {
    start: |workers| Greenfork::scheduled(workers, Policy::RoundRobin, SLICE),
    ..GREENFORK.named("round robin")
};
const MLFQ: Contender<Greenfork> = Contender {
    start: |workers| Greenfork::scheduled(workers, Policy::Mlfq, SLICE),
    ..GREENFORK.named("MLFQ")
};
const FIVE_MILLISECOND_SLICES: Contender<Greenfork> = Contender {
    start: |workers| Greenfork::scheduled(workers, Policy::WorkStealing, Duration::from_millis(5)),
    ..GREENFORK
};

pub fn policies() -> Section {
    let mut fairness = Benchmark::new("policy/fairness", 4)
        .workers(Workers::Exactly(1))
        .row("Least progress over most, among 4 hogs", Unit::Number, 1);
    let mut latency = Benchmark::new("policy/latency", 15)
        .workers(Workers::Exactly(1))
        .row("Lateness of a sleeper beside 20 hogs", Unit::Time, 1)
        .target(Target::ratio(0.2, &[ROUND_ROBIN.column]).of(MLFQ.column));
    for policy in [WORK_STEALING, ROUND_ROBIN, MLFQ] {
        fairness = fairness
            .target(Target::at_least(0.9).of(policy.column))
            .with(Contender { ..policy }, scheduling::fairness);
        latency = latency.with(policy, |pool, naps| {
            scheduling::sleeper_beside_hogs(pool, naps, 20)
        });
    }
    Section {
        title: "Policies, with 1 ms slices",
        benchmarks: vec![fairness, latency],
    }
}

pub fn slices_and_migration() -> Section {
    let benchmarks = vec![
        Benchmark::new("slices/checkpoint", 5_000_000)
            .workers(Workers::Exactly(1))
            .time_each("`checkpoint()` with nothing to do")
            .target(Target::at_most(1.5))
            .with(GREENFORK, scheduling::checkpoints),
        Benchmark::new("slices/throughput", 100_000)
            .workers(Workers::Exactly(1))
            .row("4 hogs in 5 ms slices", Unit::Time, 1)
            .target(Target::ratio(1.01, &[SEQUENTIAL.column]))
            .with(FIVE_MILLISECOND_SLICES, scheduling::sliced_throughput)
            .with(SEQUENTIAL, scheduling::sliced_throughput),
        Benchmark::new("migration/three-yielders", 900)
            .workers(Workers::Exactly(2))
            .row("3 threads that compute and yield", Unit::Time, 1)
            .target(Target::ratio(0.6, &[SEQUENTIAL.column]).of(MIGRATING.column))
            .with(GREENFORK, scheduling::three_yielders)
            .with(MIGRATING, scheduling::three_yielders)
            .with(SEQUENTIAL, scheduling::three_yielders),
    ];
    Section {
        title: "Time slices and migration",
        benchmarks,
    }
}
