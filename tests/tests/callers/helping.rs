//! Workers help the caller whatever it expected of the call, and the caller helps them.

use std::thread;
use std::time::Duration;

use greenfork::sync::Mutex;
use greenfork::{join, par};
use greenfork_tests::*;

use crate::{train_as_short, with_global_workers};

#[test]
fn a_long_first_closure_at_a_short_site_hides_no_sibling() {
    with_global_workers(2, || {
        let call = |parties| {
            let meeting = Counter::new();
            join(|| meeting.meet(parties), || meeting.meet(parties));
        };
        // The pauses are shorter and longer than the time for which the monitor polls.
        for pause_ms in [0, 3, 60] {
            train_as_short(|| call(1));
            thread::sleep(Duration::from_millis(pause_ms));
            call(2);
        }
    });
}

#[test]
fn a_long_item_at_a_short_site_hides_no_other_item() {
    with_global_workers(4, || {
        let call = |parties| {
            let meeting = Counter::new();
            par::for_each(0..4, |_| meeting.meet(parties));
        };
        train_as_short(|| call(1));
        call(4);
    });
}

/// Has a worker steal a branch, and the waiting caller steal `descendant` from that.
fn run_stolen_descendant(sibling: impl Fn() + Sync, descendant: impl Fn() + Sync) {
    let (caller, was_stolen) = (thread::current().id(), Flag::new());
    // The caller searches only for a moment, and then leaves the fork to the other worker.
    while !was_stolen.is_set() {
        let (has_forked, has_started) = (Flag::new(), Flag::new());
        let first = || {
            has_forked.set();
            has_started.spin_until_set();
            was_stolen.is_set().then(&sibling)
        };
        let second = || {
            let is_on_caller = thread::current().id() == caller;
            is_on_caller.then(|| was_stolen.set());
            has_started.set();
            is_on_caller.then(&descendant)
        };
        join(|| has_forked.spin_until_set(), || join(first, second));
    }
}

#[test]
fn the_caller_runs_forks_of_the_branch_that_it_waits_for() {
    with_global_workers(2, || {
        let run_count = Counter::new();
        let descendant = || {
            assert_eq!(fibonacci(15), 610);
            greenfork::sleep(Duration::from_millis(1));
            run_count.increment();
        };
        run_stolen_descendant(|| (), descendant);
        assert_eq!(run_count.get(), 1);
    });
}

#[test]
fn a_panic_passes_to_and_from_a_fork_that_the_caller_has_stolen() {
    with_global_workers(2, || {
        assert_eq!(
            panic_message_of(|| run_stolen_descendant(park_forever, || fail("stolen"))),
            "stolen"
        );
        assert_eq!(
            panic_message_of(|| run_stolen_descendant(|| fail("sibling"), park_forever)),
            "sibling"
        );
        let compute = || loop {
            fibonacci(5);
        };
        assert_eq!(
            panic_message_of(|| run_stolen_descendant(|| fail("sibling"), compute)),
            "sibling"
        );
        let shielded = || {
            greenfork::uncancellable(|| {
                yield_until(|| (fibonacci(2), greenfork::thread::is_cancelled()).1)
            });
            compute()
        };
        assert_eq!(
            panic_message_of(|| run_stolen_descendant(|| fail("sibling"), shielded)),
            "sibling"
        );
        assert!(!greenfork::thread::is_cancelled());
    });
}

#[test]
fn a_stolen_fork_that_needs_the_callers_lock_is_reported_as_a_deadlock() {
    with_global_workers(2, || {
        let lock = Mutex::new(());
        let _guard = lock.lock();
        let message = panic_message_of(|| run_stolen_descendant(|| (), || drop(lock.lock())));
        assert!(message.starts_with("deadlock"), "{message}");
    });
}

#[test]
fn many_callers_get_their_own_results() {
    with_global_workers(3, || {
        thread::scope(|scope| {
            for offset in 0..100 {
                scope.spawn(move || {
                    for length in [1, 30, 3000] {
                        let sum = par::map_reduce(
                            0..length,
                            || 0,
                            |_| fibonacci(5) + offset,
                            |a, b| a + b,
                        );
                        assert_eq!(sum, length as u64 * (5 + offset));
                    }
                });
            }
        });
    });
}
