//! Waiting for a thread for a limited time.

use std::time::Duration;

use greenfork::{Runtime, checkpoint, exclusive, sim, sleep, spawn, thread, timeout};
use greenfork_tests::*;

const SHORT: Duration = Duration::from_millis(3);
const LONG: Duration = Duration::from_secs(3_600);

#[test]
fn it_runs_out_no_earlier_than_asked_and_leaves_the_thread_alone() {
    let test = || {
        let (handle, start) = (spawn(|| (thread::park(), sleep(SHORT), 7).2), sim::now());
        let thread = handle.thread();
        assert!(!thread.wait_timeout(Duration::ZERO));
        assert!(!thread.wait_timeout(SHORT));
        assert!(!exclusive(|| thread.wait_timeout(SHORT)));
        assert!(sim::now() - start >= 2 * SHORT);
        thread.unpark();
        assert!(
            [LONG, Duration::ZERO, Duration::MAX]
                .into_iter()
                .all(|limit| thread.wait_timeout(limit))
        );
        assert_eq!(handle.join().unwrap(), 7);
    };
    on_each_runtime(|runtime| runtime.run(test));
    watchdog(|| sim::explore(50, test)).unwrap();
    watchdog(test);
}

#[test]
fn it_runs_out_while_the_thread_computes_on_the_same_worker() {
    on_workers(1, |runtime| {
        runtime.run(|| {
            let handle = spawn(|| {
                loop {
                    checkpoint()
                }
            });
            assert!(!handle.thread().wait_timeout(SHORT));
            handle.cancel();
            assert!(handle.thread().wait_timeout(LONG));
        });
    });
}

#[test]
fn polling_with_no_time_lets_the_thread_run() {
    let poll = || {
        let handle = spawn(|| (thread::yield_now(), sleep(SHORT)));
        while !handle.thread().wait_timeout(Duration::ZERO) {}
    };
    on_each_runtime(|runtime| runtime.run(poll));
    let cooperative = Runtime::builder().workers(1).cooperative().build();
    on_runtime("cooperative", cooperative, |runtime| runtime.run(poll));
}

#[test]
fn the_waiter_can_be_cancelled() {
    on_each_runtime(|runtime| {
        let handle = runtime.spawn(thread::park);
        let wait = || timeout(SHORT, || handle.thread().wait_timeout(LONG));
        assert!(runtime.run(wait).is_err());
        handle.thread().unpark();
        handle.join().unwrap();
    });
}

#[test]
fn a_cycle_is_a_deadlock_only_if_the_wait_has_no_limit() {
    on_each_runtime(|runtime| {
        runtime.run(|| {
            assert!(!thread::current().wait_timeout(SHORT));
            let message = panic_message_of(|| thread::current().wait_timeout(Duration::MAX));
            assert!(message.starts_with("deadlock:"), "{message}");
        });
    });
}
