//! Seeded simulation, and the primitives under it.

mod clock;
mod failures;
mod primitives;
mod replay;

use greenfork_tests::watchdog;

/// How many seeds a test tries.
const RUNS: u64 = 200;

/// Runs `body` on `count` threads, each with its index.
fn in_threads(count: usize, body: impl Fn(usize) + Sync) {
    greenfork::scope(|scope| {
        for index in 0..count {
            let body = &body;
            scope.spawn(move || body(index));
        }
    });
}

#[track_caller]
fn holds_for_every_seed(program: impl Fn() + Sync) {
    watchdog(|| greenfork::sim::explore(RUNS, program)).unwrap();
}
