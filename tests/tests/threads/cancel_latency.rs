//! A thread that is cancelled, or whose deadline has passed, runs ahead of the threads that are queued.

use std::time::Duration;

use greenfork::{Runtime, checkpoint, scope, sleep, spawn, timeout, yield_now};
use greenfork_tests::*;

const SHORT: Duration = Duration::from_millis(1);

#[test]
fn a_cancelled_thread_runs_before_the_other_ready_threads() {
    for policy in POLICIES {
        let runtime = Runtime::builder()
            .workers(1)
            .policy(policy)
            .cooperative()
            .build();
        on_runtime(&format!("{policy:?}"), runtime, |runtime| {
            let (turns, turns_at_unwind) = (Counter::new(), Log::new());
            let take_turns = || loop {
                turns.increment();
                yield_now();
            };
            runtime.run(|| {
                scope(|s| {
                    (0..50).for_each(|_| drop(s.spawn(take_turns)));
                    let target = s.spawn(|| {
                        let _guard = OnDrop::new(|| turns_at_unwind.push(turns.get()));
                        take_turns()
                    });
                    (0..50).for_each(|_| drop(s.spawn(take_turns)));
                    yield_until(|| turns.get() > 500);
                    let turns_at_cancel = turns.get();
                    target.cancel();
                    yield_now();
                    assert_eq!(turns_at_unwind.entries(), [turns_at_cancel]);
                    s.cancel();
                });
            });
        });
    }
}

/// Calls `test` while the global runtime has a backlog of jobs, and checks that it did not wait for them.
fn run_beside_backlog(test: fn()) {
    const JOB_COUNT: usize = 20_000;
    let (started, is_over) = (Counter::new(), Flag::new());
    for _ in 0..JOB_COUNT {
        let (started, is_over) = (started.clone(), is_over.clone());
        spawn(move || {
            started.increment();
            if !is_over.is_set() {
                burn(SHORT);
                checkpoint();
            }
        });
    }
    test();
    is_over.set();
    assert!(
        started.get() < JOB_COUNT / 2,
        "{} jobs went first",
        started.get()
    );
}

#[test]
fn a_timeout_does_not_wait_for_queued_jobs() {
    in_child_process(|| {
        run_beside_backlog(|| assert!(timeout(SHORT, || sleep(Duration::MAX)).is_err()))
    });
}

#[test]
fn a_cancelled_thread_does_not_wait_for_queued_jobs() {
    in_child_process(|| {
        run_beside_backlog(|| {
            let handle = spawn(park_forever);
            handle.cancel();
            assert!(handle.join().unwrap_err().is_cancelled());
        })
    });
}
