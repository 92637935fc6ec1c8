//! Idle workers stop visiting those that have nothing, and must still find whatever comes later.
//!
//! The barriers here block whole workers, so they open only once every party has a worker of its own.

use std::sync::Barrier;
use std::time::Duration;

use greenfork::{Runtime, join, scope};
use greenfork_tests::{fibonacci, for_each, on_runtime};

/// Runs `job` several times on pools that have fallen idle. The wider has more workers than a word has bits.
fn after_idling(job: fn(usize)) {
    for workers in [3, 70] {
        // If a spawner's slice ended, its child could block the worker under it.
        let runtime = Runtime::builder().workers(workers).cooperative().build();
        on_runtime(&format!("{workers} workers"), runtime, |rt| {
            for _ in 0..8 {
                std::thread::sleep(Duration::from_millis(5));
                rt.run(|| job(workers));
            }
        });
    }
}

#[test]
fn branches_reach_every_worker() {
    after_idling(|workers| {
        let all = Barrier::new(workers);
        for_each(0..workers, &|_| _ = all.wait());
    });
}

#[test]
fn new_threads_reach_every_worker() {
    after_idling(|workers| {
        let all = Barrier::new(workers);
        scope(|scope| {
            (1..workers).for_each(|_| _ = scope.spawn(|| all.wait()));
            all.wait();
        });
    });
}

#[test]
fn a_branch_is_found_behind_a_long_leaf_that_follows_many_short_ones() {
    after_idling(|_| {
        let both = Barrier::new(2);
        assert_eq!(fibonacci(15), 610);
        let (a, b) = join(|| both.wait(), || both.wait());
        assert_ne!(a.is_leader(), b.is_leader());
    });
}
