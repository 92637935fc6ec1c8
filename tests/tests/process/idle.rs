//! Idle means asleep. A kernel thread that wakes up goes back to sleep, which the kernel counts.

use std::time::{Duration, Instant};

use greenfork::{Runtime, checkpoint, sleep};
use greenfork_tests::*;

/// Twenty default time slices.
const WINDOW: Duration = Duration::from_millis(100);

/// Waits for a whole window in which no other kernel thread runs. Winding down takes a few
/// wake-ups, but a runtime that polls or spins never has such a window.
fn assert_falls_silent_during(pass_time: impl Fn(Duration)) {
    let silent_window = |_| {
        let before = process::sleeps_of_other_threads();
        let was_asleep = process::other_threads_are_asleep();
        pass_time(WINDOW);
        was_asleep
            && process::other_threads_are_asleep()
            && process::sleeps_of_other_threads() == before
    };
    assert!((0..50).any(silent_window), "the runtime keeps waking up");
}

fn assert_falls_silent() {
    assert_falls_silent_during(std::thread::sleep);
}

/// Has threads compete for the workers, so that whatever keeps time is started.
fn compete(rt: &Runtime) {
    rt.run(|| {
        let started = Counter::new();
        for_each(0..8, &|_| {
            started.increment();
            while started.get() < 8 {
                checkpoint();
                greenfork::yield_now();
            }
        });
    });
}

#[test]
fn an_idle_runtime_has_no_wake_ups_under_any_policy() {
    in_child_process(|| {
        let build = |policy| {
            Runtime::builder()
                .workers(3)
                .policy(policy)
                .build()
                .unwrap()
        };
        let runtimes = POLICIES.map(build);
        assert_falls_silent();
        runtimes.iter().for_each(compete);
        assert_falls_silent();
    });
}

#[test]
fn parked_threads_and_distant_timers_cause_no_wake_ups() {
    in_child_process(|| {
        let rt = Runtime::builder().workers(3).build().unwrap();
        let waiters = [
            rt.spawn(park_forever),
            rt.spawn(|| sleep(Duration::from_secs(3_600))),
        ];
        compete(&rt);
        assert_falls_silent();
        waiters.iter().for_each(|waiter| waiter.cancel());
    });
}

#[test]
fn nothing_keeps_time_for_a_thread_that_has_no_competitor() {
    in_child_process(|| {
        let rt = Runtime::builder().workers(2).build().unwrap();
        compete(&rt);
        // The observer is the busy thread itself: the runtime takes its waits for computing.
        rt.run(assert_falls_silent);
    });
}

#[test]
fn nothing_keeps_time_for_a_lone_thread_that_calls_the_runtime() {
    in_child_process(|| {
        let rt = Runtime::builder().workers(2).build().unwrap();
        compete(&rt);
        let compute_for = |window| {
            let start = Instant::now();
            while start.elapsed() < window {
                checkpoint();
                std::thread::yield_now();
            }
        };
        rt.run(|| assert_falls_silent_during(compute_for));
    });
}

#[test]
fn a_tiny_job_wakes_only_a_few_of_many_workers() {
    const JOBS: usize = 30;
    in_child_process(|| {
        let rt = Runtime::builder().workers(64).build().unwrap();
        assert_falls_silent();
        let before = process::sleeps_of_other_threads();
        for _ in 0..JOBS {
            assert_eq!(rt.run(|| fibonacci(2)), 1);
            std::thread::sleep(Duration::from_millis(10));
        }
        let wake_ups = process::sleeps_of_other_threads() - before;
        assert!(wake_ups <= 10 * JOBS, "{wake_ups} wake-ups for {JOBS} jobs");
    });
}
