//! The rows that show what a heuristic is for. They have no target: turn it off, and compare.

use std::time::Duration;

use super::scheduling::WORK_STEALING;
use crate::benchmark::{Benchmark, Section, Workers};
use crate::contenders::{GREENFORK, MIGRATING, RAYON};
use crate::target::Unit;
use crate::workloads::awkward;

pub fn awkward_shapes() -> Section {
    let timed = |name: &str, size: u64, title: &str| {
        Benchmark::new(format!("awkward/{name}"), size)
            .workers(Workers::Exactly(2))
            .row(title, Unit::Time, 1)
    };
    let wait_first = |name: &str, title: &str, busy_micros: u64| {
        timed(&format!("wait-first/{name}"), 8, title).with(GREENFORK, move |pool, count| {
            awkward::wait_then_compute(pool, count, busy_micros)
        })
    };
    let stuck = |name: &str, title: &str, wait: fn(Duration)| {
        timed(&format!("stuck-worker/{name}"), 8, title).with(MIGRATING, move |pool, count| {
            awkward::waits_beside_a_long_leaf(pool, count, wait)
        })
    };
    let benchmarks = vec![
        timed("long-leaf", 32, "A long leaf under 32 joins")
            .with(GREENFORK, awkward::long_leaf)
            .with(RAYON, awkward::long_leaf),
        wait_first("at-once", "8 threads that wait, and then compute", 0),
        wait_first(
            "1ms",
            "The same, from a spawner that is busy for 1 ms",
            1_000,
        ),
        wait_first("20ms", "The same for 20 ms", 20_000),
        timed("sleeper/all", 80, "80 short threads beside one that sleeps")
            .with(GREENFORK, |pool, count| {
                awkward::batches_beside_a_sleeper(pool, count, count)
            }),
        timed("sleeper/pairs", 800, "800 of them, two at a time").with(GREENFORK, |pool, count| {
            awkward::batches_beside_a_sleeper(pool, count, 2)
        }),
        stuck("timers", "8 sleeps beside a long leaf", greenfork::sleep),
        stuck("calls", "8 blocking calls beside a long leaf", |time| {
            greenfork::blocking(move || std::thread::sleep(time))
        }),
        timed("short-job", 9, "Wait of a job from outside, beside 8 hogs")
            .workers(Workers::Exactly(1))
            .with(WORK_STEALING, awkward::job_beside_hogs),
        timed("short-branch", 9, "Wait for a branch, beside 8 hogs")
            .workers(Workers::Exactly(1))
            .with(WORK_STEALING, awkward::branch_beside_hogs),
        timed("sleeping-loop", 4_000, "4,000 items that sleep: time")
            .row("4,000 items that sleep: memory", Unit::Memory, 1)
            .in_fresh_process()
            .with(GREENFORK, awkward::sleeping_loop),
        timed("meeting-loop", 2_000, "2,000 items that meet at a barrier")
            .with(GREENFORK, awkward::meeting_loop),
    ];
    Section {
        title: "Awkward shapes",
        benchmarks,
    }
}
