//! Shutting down, with threads still running or stuck.

use std::sync::Arc;
use std::time::Duration;

use greenfork::{Runtime, join, scope, sleep, spawn, thread, yield_now};
use greenfork_tests::*;

/// Hands `test` runtimes to end as it likes.
fn with_each_runtime(test: impl Fn(Runtime)) {
    watchdog(|| {
        test(Runtime::sequential().unwrap());
        for workers in [1, 2, 8] {
            test(Runtime::builder().workers(workers).build().unwrap());
        }
    });
}

/// Starts a relay of detached threads that sleep, the last of which sets the flag.
fn start_relay(rt: &Runtime) -> Flag {
    fn relay(legs: u32, done: Flag) {
        sleep(Duration::from_millis(1));
        if legs == 0 {
            done.set();
        } else {
            spawn(move || relay(legs - 1, done));
        }
    }
    let done = Flag::new();
    let in_relay = done.clone();
    rt.spawn(|| relay(10, in_relay));
    done
}

fn spawn_named(
    rt: &Runtime,
    name: &str,
    body: impl FnOnce() + Send + 'static,
) -> greenfork::JoinHandle<()> {
    rt.run(|| thread::Builder::new().name(name).spawn(body))
        .unwrap()
}

#[test]
fn shutdown_waits_for_detached_threads_and_those_they_spawn() {
    with_each_runtime(|rt| {
        let done = start_relay(&rt);
        rt.shutdown().unwrap();
        assert!(done.is_set());
    });
}

#[test]
fn dropping_a_runtime_waits_too_and_unwinds_what_is_stuck() {
    with_each_runtime(|rt| {
        let (done, drops) = (start_relay(&rt), DropCounter::new());
        let held = drops.value();
        rt.spawn(|| {
            let _held = held;
            park_forever();
        });
        drop(rt);
        assert!(done.is_set());
        drops.assert_all_dropped();
    });
}

#[test]
fn a_result_can_be_claimed_after_shutdown() {
    with_each_runtime(|rt| {
        let handle = rt.spawn(|| "kept");
        rt.shutdown().unwrap();
        assert_eq!(handle.join().unwrap(), "kept");
    });
}

#[test]
fn a_parked_thread_is_not_stalled_while_a_sleeper_may_wake_it() {
    with_each_runtime(|rt| {
        let parker = rt.spawn(thread::park);
        let thread = parker.thread().clone();
        rt.spawn(move || {
            sleep(Duration::from_millis(10));
            thread.unpark();
        });
        rt.shutdown().unwrap();
        parker.join().unwrap();
    });
}

#[test]
fn stalled_threads_are_unwound_and_listed() {
    with_each_runtime(|rt| {
        let drops = DropCounter::new();
        let stuck = ["first-stuck", "second-stuck"].map(|name| {
            let held = drops.value();
            spawn_named(&rt, name, || {
                let _held = held;
                park_forever();
            })
        });
        spawn_named(&rt, "healthy", yield_now);
        let report = rt.shutdown().unwrap_err().to_string();
        assert!(
            report.contains("first-stuck") && report.contains("second-stuck"),
            "{report}"
        );
        assert!(!report.contains("healthy"), "{report}");
        drops.assert_all_dropped();
        for handle in stuck {
            assert!(handle.join().unwrap_err().is_cancelled());
        }
    });
}

#[test]
fn a_stalled_tree_unwinds_its_children_before_the_frames_they_borrow() {
    with_each_runtime(|rt| {
        let (drops, seen_by_root) = (DropCounter::new(), Log::new());
        let in_root = seen_by_root.clone();
        rt.spawn(move || {
            let _root = OnDrop::new(|| in_root.push(drops.dropped()));
            let leaf = || {
                let _held = drops.value();
                park_forever();
            };
            scope(|scope| {
                scope.spawn(|| join(leaf, leaf));
                for_each(0..6, &|_| leaf());
            });
        });
        rt.shutdown().unwrap_err();
        assert_eq!(seen_by_root.entries(), [8]);
    });
}

#[test]
fn a_stalled_threads_destructor_may_spawn_and_wait() {
    with_each_runtime(|rt| {
        let cleaned = Flag::new();
        let in_thread = cleaned.clone();
        rt.spawn(|| {
            let _guard = OnDrop::new(|| {
                sleep(Duration::from_millis(1));
                spawn(move || in_thread.set()).join().unwrap();
            });
            park_forever();
        });
        rt.shutdown().unwrap_err();
        assert!(cleaned.is_set());
    });
}

#[test]
fn the_last_owner_may_drop_the_runtime_from_one_of_its_threads() {
    with_each_runtime(|rt| {
        let rt = Arc::new(rt);
        let (last_owner, sibling_done) = (Arc::clone(&rt), start_relay(&rt));
        let dropper = rt.spawn(move || {
            yield_until(|| Arc::strong_count(&last_owner) == 1);
            drop(last_owner);
            fibonacci(10)
        });
        drop(rt);
        assert_eq!(dropper.join().unwrap(), 55);
        sibling_done.spin_until_set();
    });
}

#[test]
fn a_handle_that_outlives_its_runtime_fails_instead_of_hanging() {
    with_each_runtime(|rt| {
        let (handle, drops) = (rt.handle(), DropCounter::new());
        rt.shutdown().unwrap();
        let captured = drops.value();
        let error = handle.spawn(|| drop(captured)).join().unwrap_err();
        assert!(!error.is_deadlock(), "{error}");
        drops.assert_all_dropped();
        let message = panic_message_of(|| handle.run(|| ()));
        assert!(message.contains("shut"), "{message}");
    });
}

#[test]
fn a_spawn_that_races_with_shutdown_runs_or_fails_but_is_never_lost() {
    for _ in 0..25 {
        with_each_runtime(|rt| {
            let (handle, runs) = (rt.handle(), Counter::new());
            std::thread::scope(|plain| {
                let spawner = plain.spawn(|| {
                    let spawn_one = || {
                        let runs = runs.clone();
                        handle.spawn(move || runs.increment()).join().ok()
                    };
                    std::iter::from_fn(spawn_one).count()
                });
                spin_until(|| runs.get() > 0);
                rt.shutdown().unwrap();
                assert_eq!(spawner.join().unwrap(), runs.get());
            });
        });
    }
}

#[test]
fn a_sleep_that_never_ends_counts_as_stalled() {
    watchdog(|| {
        let rt = Runtime::sequential().unwrap();
        let sleeper = rt.spawn(|| sleep(Duration::MAX));
        assert_eq!(rt.shutdown().unwrap_err().threads().len(), 1);
        assert!(sleeper.join().unwrap_err().is_cancelled());
    });
}

#[test]
fn the_last_owner_may_drop_a_runtime_from_one_of_its_blocking_calls() {
    watchdog(|| {
        let rt = Runtime::sequential().unwrap();
        let thread = rt.handle().spawn(|| greenfork::blocking(|| drop(rt)));
        assert!(thread.join().is_ok());
    });
}
