use std::time::{Duration, Instant};

use greenfork::sync::Semaphore;
use greenfork::{scope, sim, timeout, yield_now};
use greenfork_tests::{Counter, Log, fail, panic_message_of, park_forever, watchdog};

use crate::{
    LONG, SHORT, cancel_and_join, in_each_runtime, on_mixed_threads, on_threads, spawn_waiting,
    until_waiting,
};

const SEMAPHORE: &str = "a semaphore";

#[test]
fn waiters_are_served_in_order_and_cannot_be_overtaken() {
    in_each_runtime(|runtime| {
        let (semaphore, order) = (&Semaphore::new(0), &Log::new());
        scope(|s| {
            for index in 0..5 {
                spawn_waiting(runtime, s, SEMAPHORE, move || {
                    semaphore.acquire();
                    order.push(index);
                    semaphore.release();
                });
            }
            semaphore.release();
            semaphore.acquire();
            assert_eq!(order.entries(), [0, 1, 2, 3, 4]);
        });
        assert!(!semaphore.try_acquire());
    });
}

#[test]
fn permits_bound_the_threads_inside_and_outlast_timeouts() {
    let (semaphore, entered, left) = (Semaphore::new(3), Counter::new(), Counter::new());
    on_mixed_threads(|index| {
        for round in 0..300 {
            let timeout = if index % 2 == 0 {
                LONG
            } else {
                Duration::from_micros(round % 40)
            };
            if semaphore.acquire_timeout(timeout) {
                assert!(entered.increment() <= left.get() + 3);
                yield_now();
                left.increment();
                semaphore.release();
            }
        }
    });
    assert_eq!(semaphore.available(), 3);
}

#[test]
fn a_timed_acquire_runs_out_no_earlier_than_asked() {
    in_each_runtime(|_| {
        let (semaphore, start) = (Semaphore::new(1), Instant::now());
        assert!(semaphore.acquire_timeout(Duration::ZERO));
        assert!(!semaphore.acquire_timeout(SHORT));
        assert!(!semaphore.acquire_deadline(start + 2 * SHORT));
        assert!(start.elapsed() >= 2 * SHORT);
    });
}

#[test]
fn a_cancelled_waiter_takes_no_permit() {
    in_each_runtime(|runtime| {
        let semaphore = Semaphore::default();
        scope(|s| {
            let waiter = spawn_waiting(runtime, s, SEMAPHORE, || semaphore.acquire());
            waiter.thread().cancel();
            semaphore.release();
            cancel_and_join(waiter);
        });
        assert_eq!(semaphore.available(), 1);
    });
}

#[test]
fn a_release_past_the_limit_panics_and_changes_nothing() {
    let semaphore = Semaphore::new(usize::MAX);
    assert!(panic_message_of(|| semaphore.release()).contains("usize::MAX"));
    assert_eq!(semaphore.available(), usize::MAX);
}

#[test]
fn a_permit_goes_back_however_its_holder_ends() {
    in_each_runtime(|runtime| {
        let semaphore = Semaphore::new(1);
        let permit = semaphore.try_permit().unwrap();
        assert!(semaphore.try_permit().is_none());
        scope(|s| {
            let cancelled = spawn_waiting(runtime, s, SEMAPHORE, || {
                let _permit = semaphore.permit();
                park_forever();
            });
            let panicking = spawn_waiting(runtime, s, SEMAPHORE, || {
                let _permit = semaphore.permit();
                fail("on purpose")
            });
            cancel_and_join(spawn_waiting(runtime, s, SEMAPHORE, || semaphore.permit()));
            s.spawn(|| drop(permit));
            until_waiting(runtime, cancelled.thread(), "an unpark");
            assert_eq!(semaphore.available(), 0);
            cancel_and_join(cancelled);
            assert!(panicking.join().is_err_and(|error| error.is_panic()));
        });
        assert_eq!(semaphore.available(), 1);
    });
}

#[test]
fn no_permit_is_lost_to_a_timeout_around_its_holder() {
    let contend = |semaphore: &Semaphore, round: u64| {
        let _ = timeout(Duration::from_micros(round % 40), || {
            let _permit = semaphore.permit();
            greenfork::sleep(Duration::from_micros(10));
        });
    };
    let semaphore = Semaphore::new(2);
    on_mixed_threads(|_| (0..100).for_each(|round| contend(&semaphore, round)));
    let simulated = || {
        on_threads(5, |index| contend(&semaphore, index as u64 * 10));
        assert_eq!(semaphore.available(), 2);
    };
    watchdog(|| sim::explore(100, simulated)).unwrap();
}

#[test]
fn a_permit_that_comes_back_to_a_full_semaphore_changes_nothing() {
    let semaphore = Semaphore::new(usize::MAX);
    let permit = semaphore.try_permit();
    semaphore.release();
    drop(permit);
    assert_eq!(semaphore.available(), usize::MAX);
}
