//! Timeouts and cancellation in a loaded or large runtime.

use std::time::Duration;

use super::with_commas;
use crate::benchmark::{Benchmark, Section, Workers};
use crate::contenders::{GREENFORK, GREENFORK_FROM_MAIN};
use crate::target::{Target, Unit};
use crate::workloads::timeouts;

pub fn create_section() -> Section {
    let create_expiry = |name: &str, size: u64, title: &str, limit_millis: f64| -> Benchmark {
        Benchmark::new(name, size)
            .answer(1)
            .workers(Workers::Exactly(2))
            .in_fresh_process()
            .row(title, Unit::Time, 1)
            .target(Target::at_most(limit_millis * 1e6))
    };
    let create_nested = |depth: u64| -> Benchmark {
        Benchmark::new(format!("timeout/nested/{depth}"), depth)
            .workers(Workers::Exactly(2))
            .time_each(format!(
                "Timeouts nested {} deep, per level",
                with_commas(depth)
            ))
            .with(GREENFORK, timeouts::time_nested_timeouts)
    };
    let create_cancellation = |worker_count: usize| -> Benchmark {
        Benchmark::new(format!("timeout/cancel/{worker_count}-workers"), 10_000)
            .workers(Workers::Exactly(worker_count))
            .sampled_for(Duration::from_millis(250))
            .time_each("Cancel and join 10,000 parked threads, per thread")
            .with(GREENFORK, timeouts::time_cancellation)
    };
    Section {
        title: "Timeouts and cancellation",
        benchmarks: vec![
            create_expiry(
                "timeout/backlog",
                2_000,
                "10 ms timeout from `main`, behind 2,000 jobs",
                100.0,
            )
            .with(GREENFORK_FROM_MAIN, timeouts::time_expiry_behind_jobs),
            create_expiry(
                "timeout/run-queue",
                100,
                "20 ms timeout beside 100 computing threads",
                60.0,
            )
            .with(GREENFORK, timeouts::time_expiry_beside_threads),
            create_nested(1_000),
            create_nested(10_000),
            create_cancellation(2),
            create_cancellation(256),
        ],
    }
}
