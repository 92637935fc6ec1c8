//! `Scope::cancel`: it takes the scope's threads, and nobody else.

use std::time::Duration;

use greenfork::{checkpoint, exclusive, join, scope, sim, sleep, thread, uncancellable};
use greenfork_tests::*;

/// Runs `test` on each kind of runtime, in simulations and on a plain OS thread.
fn on_any_thread(test: impl Fn() + Sync) {
    on_each_runtime(|runtime| runtime.run(&test));
    watchdog(|| sim::explore(100, &test)).unwrap();
    watchdog(&test);
}

/// A simulation may run a thread that only yields many times over before any other.
fn sleep_until(condition: impl Fn() -> bool) {
    while !condition() {
        sleep(Duration::from_micros(100));
    }
}

fn hold_and_park(drops: &DropCounter) {
    let _held = drops.value();
    park_forever();
}

#[test]
fn threads_and_their_descendants_unwind_and_the_scope_returns() {
    on_any_thread(|| {
        let drops = DropCounter::new();
        let hold = || hold_and_park(&drops);
        let value = scope(|s| {
            let joined = s.spawn(hold);
            s.spawn(|| join(hold, || scope(|inner| drop(inner.spawn(hold)))));
            sleep_until(|| drops.created() == 3);
            s.cancel();
            s.cancel();
            assert!(joined.join().unwrap_err().is_cancelled());
            7
        });
        checkpoint();
        assert_eq!(
            (value, drops.dropped(), thread::is_cancelled()),
            (7, 3, false)
        );
    });
}

#[test]
fn a_thread_can_cancel_the_sibling_that_the_scope_is_waiting_for() {
    on_any_thread(|| {
        for canceller in 0..3 {
            let drops = &DropCounter::new();
            scope(|s| {
                for index in 0..3 {
                    s.spawn(move || {
                        if index == canceller {
                            sleep_until(|| drops.created() == 2);
                            s.cancel();
                        }
                        hold_and_park(drops);
                    });
                }
            });
            assert_eq!(drops.dropped(), 3);
        }
    });
}

#[test]
fn threads_that_are_spawned_meanwhile_or_later_are_cancelled() {
    on_any_thread(|| {
        let drops = DropCounter::new();
        scope(|s| {
            let spawn_some = || {
                for _ in 0..5 {
                    let captured = drops.value();
                    s.spawn(move || (park_forever(), captured));
                }
            };
            join(spawn_some, || s.cancel());
            spawn_some();
        });
        assert_eq!(drops.dropped(), 10);
    });
}

#[test]
fn an_outer_scope_is_spared_until_the_owner_itself_is_cancelled() {
    on_each_runtime(|runtime| {
        let (drops, began) = (DropCounter::new(), Flag::new());
        let owner = || {
            scope(|outer| {
                outer.spawn(|| hold_and_park(&drops));
                scope(|inner| {
                    // It ends only if the owner's cancellation gets past this scope to the outer one.
                    inner.spawn(|| {
                        uncancellable(|| (began.set(), sleep_until(|| drops.dropped() == 1)));
                    });
                    sleep_until(|| began.is_set() && drops.created() == 1);
                    inner.cancel();
                    sleep(Duration::from_millis(1));
                    assert_eq!(drops.dropped(), 0);
                    thread::current().cancel();
                });
                unreachable!("the end of a scope is a cancellation point");
            })
        };
        let result = runtime.run(|| scope(|s| s.spawn(owner).join()));
        assert!(result.unwrap_err().is_cancelled());
    });
}

#[test]
fn it_works_inside_uncancellable_and_exclusive() {
    on_any_thread(|| {
        let cancel_one = || {
            scope(|s| {
                let child = s.spawn(park_forever);
                exclusive(|| s.cancel());
                child.join()
            })
        };
        assert!(uncancellable(cancel_one).unwrap_err().is_cancelled());
    });
}

#[test]
fn a_panic_that_nobody_joined_is_still_raised() {
    on_each_runtime(|runtime| {
        let fail_and_cancel = || {
            scope(|s| {
                s.spawn(park_forever);
                s.spawn(|| {
                    s.cancel();
                    fail("on purpose")
                });
            });
        };
        let message = panic_message_of(|| runtime.run(fail_and_cancel));
        assert!(message.starts_with("a scoped thread panicked"), "{message}");
    });
}
