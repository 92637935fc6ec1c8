use greenfork::scope;
use greenfork::sync::Barrier;
use greenfork_tests::{Counter, watchdog};

use crate::{MIXED, cancel_and_join, in_each_runtime, on_mixed_threads, on_threads, spawn_waiting};

/// Has `run` put `MIXED` threads through many rounds.
fn check_rounds(run: impl FnOnce(&(dyn Fn(usize) + Sync))) {
    let (barrier, arrived, leaders) = (Barrier::new(MIXED), Counter::new(), Counter::new());
    run(&|_| {
        for round in 1..=50 {
            arrived.increment();
            if barrier.wait().is_leader() {
                assert_eq!(leaders.increment(), round);
            }
            assert!(arrived.get() >= round * MIXED);
        }
    });
    assert_eq!(leaders.get(), 50);
}

#[test]
fn each_round_waits_for_all_and_has_one_leader() {
    in_each_runtime(|_| check_rounds(|body| on_threads(MIXED, body)));
    check_rounds(|body| on_mixed_threads(body));
}

#[test]
fn a_barrier_for_one_or_none_holds_nobody_back() {
    watchdog(|| {
        assert!(
            [0, 1]
                .iter()
                .all(|&parties| Barrier::new(parties).wait().is_leader())
        )
    });
}

#[test]
fn a_cancelled_waiter_no_longer_counts() {
    in_each_runtime(|runtime| {
        let barrier = Barrier::new(2);
        scope(|s| {
            cancel_and_join(spawn_waiting(runtime, s, "a barrier", || barrier.wait()));
            spawn_waiting(runtime, s, "a barrier", || barrier.wait());
            assert!(barrier.wait().is_leader());
        });
    });
}
