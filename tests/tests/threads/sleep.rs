//! `sleep` and `park_timeout`.

use std::time::{Duration, Instant};

use greenfork::{scope, sleep, spawn, thread, yield_now};
use greenfork_tests::*;

const AN_HOUR: Duration = Duration::from_secs(3_600);

#[track_caller]
fn assert_not_early(wait: fn(Duration), duration: Duration) {
    let start = Instant::now();
    wait(duration);
    let waited = start.elapsed();
    assert!(waited >= duration, "woke after {waited:?} of {duration:?}");
}

#[test]
fn timed_waits_are_never_early() {
    let wait_in_every_way = || {
        for nanoseconds in [0, 1, 50_000, 999_999, 3_000_000] {
            assert_not_early(sleep, Duration::from_nanos(nanoseconds));
            assert_not_early(thread::park_timeout, Duration::from_nanos(nanoseconds));
        }
    };
    on_each_runtime(|rt| rt.run(wait_in_every_way));
    watchdog(wait_in_every_way);
}

#[test]
fn a_sleeper_gives_up_its_worker_and_a_later_shorter_sleep_ends_first() {
    on_each_runtime(|rt| {
        let asleep = Flag::new();
        let long = rt.spawn({
            let asleep = asleep.clone();
            move || {
                asleep.set();
                sleep(AN_HOUR);
            }
        });
        asleep.spin_until_set();
        rt.run(|| assert_not_early(sleep, Duration::from_millis(2)));
        assert!(!long.is_finished());
        long.cancel();
    });
}

#[test]
fn sleepers_that_are_due_together_wake_in_the_order_of_their_deadlines() {
    on_sequential(|rt| {
        let (started, woken) = (Counter::new(), Log::new());
        // A sleeper that starts later sleeps longer, so no delay can reorder the deadlines.
        let sleeper = || {
            let rank = started.increment();
            sleep(Duration::from_millis(rank as u64));
            woken.push(rank);
        };
        rt.run(|| {
            scope(|scope| {
                (0..5).for_each(|_| drop(scope.spawn(sleeper)));
                yield_until(|| started.get() == 5);
                std::thread::sleep(Duration::from_millis(6));
            });
        });
        assert_eq!(woken.entries(), [1, 2, 3, 4, 5]);
    });
}

#[test]
fn unpark_ends_a_timed_park_but_not_a_sleep() {
    on_each_runtime(|rt| {
        for duration in [AN_HOUR, Duration::MAX] {
            let parker = rt.spawn(move || thread::park_timeout(duration));
            rt.run(yield_now);
            parker.thread().unpark();
            parker.join().unwrap();
        }
        let sleeper = rt.spawn(|| assert_not_early(sleep, Duration::from_millis(10)));
        spin_until(|| {
            sleeper.thread().unpark();
            sleeper.is_finished()
        });
        sleeper.join().unwrap();
    });
}

#[test]
fn the_timer_of_an_interrupted_park_does_not_end_a_later_wait() {
    on_sequential(|rt| {
        rt.run(|| {
            let parker = thread::current();
            let waker = spawn(move || parker.unpark());
            thread::park_timeout(Duration::from_millis(5));
            waker.join().unwrap();
            assert_not_early(sleep, Duration::from_millis(20));
        });
    });
}

#[test]
fn a_timeout_may_race_with_an_unpark() {
    on_each_runtime(|rt| {
        let parker = rt.spawn(|| {
            for microseconds in 0..300 {
                thread::park_timeout(Duration::from_micros(microseconds % 30));
            }
            assert_not_early(sleep, Duration::from_millis(1));
        });
        while !parker.is_finished() {
            parker.thread().unpark();
            std::thread::sleep(Duration::from_micros(1));
        }
        parker.join().unwrap();
    });
}

#[test]
fn a_sleeper_wakes_beside_threads_that_only_yield() {
    on_each_runtime(|rt| {
        let awake = Flag::new();
        rt.run(|| {
            scope(|scope| {
                for _ in 0..10 {
                    scope.spawn(|| awake.yield_until_set());
                }
                assert_not_early(sleep, Duration::from_millis(2));
                awake.set();
            });
        });
    });
}

#[test]
fn ten_thousand_sleepers_all_wake_and_none_early() {
    on_workers(2, |rt| {
        rt.run(|| {
            let spawn_sleeper = |index: u64| {
                let duration = Duration::from_micros(index * 7_919 % 50_000);
                small_thread()
                    .spawn(move || assert_not_early(sleep, duration))
                    .unwrap()
            };
            for sleeper in (0..10_000).map(spawn_sleeper).collect::<Vec<_>>() {
                sleeper.join().unwrap();
            }
        });
    });
}
