use std::time::{Duration, Instant};

use greenfork::sync::{Condvar, Mutex};
use greenfork::{scope, yield_now};
use greenfork_tests::{Counter, yield_until};

use crate::{
    LONG, MIXED, SHORT, cancel_and_join, in_each_runtime, on_mixed_threads, spawn_waiting,
    until_waiting,
};

const CONDVAR: &str = "a condition variable";

#[test]
fn notifications_go_in_order_and_are_counted_exactly() {
    in_each_runtime(|runtime| {
        let (woken, condvar) = (&Mutex::new(Vec::new()), &Condvar::new());
        assert!(!condvar.notify_one());
        scope(|s| {
            for index in 0..5 {
                let waiter = spawn_waiting(runtime, s, CONDVAR, move || {
                    let mut woken = woken.lock();
                    condvar.wait(&mut woken);
                    woken.push(index);
                });
                waiter.thread().unpark();
            }
            for count in 1..=2 {
                assert!(condvar.notify_one());
                yield_until(|| woken.lock().len() >= count);
            }
            assert_eq!(*woken.lock(), [0, 1]);
            assert_eq!(condvar.notify_all(), 3);
            assert_eq!(condvar.notify_all(), 0);
        });
    });
}

#[test]
fn os_threads_and_two_runtimes_take_turns() {
    let (turn, changed) = (Mutex::new(0), Condvar::new());
    on_mixed_threads(|index| {
        for _ in 0..30 {
            let mut turn = turn.lock();
            changed.wait_while(&mut turn, |turn| *turn % MIXED != index);
            *turn += 1;
            changed.notify_all();
        }
    });
    assert_eq!(turn.into_inner(), MIXED * 30);
}

#[test]
fn a_timed_wait_runs_out_no_earlier_than_asked_and_relocks() {
    in_each_runtime(|_| {
        let (mutex, condvar) = (Mutex::new(()), Condvar::new());
        let (mut guard, start) = (mutex.lock(), Instant::now());
        assert!(condvar.wait_for(&mut guard, SHORT).timed_out());
        assert!(
            condvar
                .wait_until(&mut guard, start + 2 * SHORT)
                .timed_out()
        );
        assert!(
            condvar
                .wait_while_for(&mut guard, |()| true, SHORT)
                .timed_out()
        );
        assert!(start.elapsed() >= 3 * SHORT);
        assert!(
            !condvar
                .wait_while_until(&mut guard, |()| false, start)
                .timed_out()
        );
        assert!(mutex.is_locked());
        assert!(!condvar.notify_one());
    });
}

#[test]
fn a_notification_that_races_a_timeout_is_either_received_or_not_counted() {
    let (mutex, condvar) = (Mutex::new(()), Condvar::new());
    let [sent, received, finished] = [(); 3].map(|()| Counter::new());
    on_mixed_threads(|index| {
        if index == 0 {
            while finished.get() < MIXED - 1 {
                if condvar.notify_one() {
                    sent.increment();
                }
                yield_now();
            }
            return;
        }
        for round in 0..200 {
            let timeout = Duration::from_micros(round % 40);
            if !condvar.wait_for(&mut mutex.lock(), timeout).timed_out() {
                received.increment();
            }
        }
        finished.increment();
    });
    assert_eq!(sent.get(), received.get());
}

#[test]
fn a_cancelled_waiter_relocks_before_it_unwinds_and_takes_no_notification() {
    in_each_runtime(|runtime| {
        let (mutex, condvar) = (Mutex::new(()), Condvar::new());
        scope(|s| {
            let first = spawn_waiting(runtime, s, CONDVAR, || condvar.wait(&mut mutex.lock()));
            let second = spawn_waiting(runtime, s, CONDVAR, || {
                condvar.wait_for(&mut mutex.lock(), LONG)
            });
            let guard = mutex.lock();
            first.thread().cancel();
            assert!(condvar.notify_one());
            until_waiting(runtime, first.thread(), "a mutex");
            drop(guard);
            cancel_and_join(first);
            assert!(!second.join().unwrap().timed_out());
        });
        assert!(!mutex.is_locked());
    });
}
