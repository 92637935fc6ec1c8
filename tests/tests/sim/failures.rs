//! Planted faults, which exploring has to find and a run has to repeat.

use std::time::Duration;

use greenfork::sim::{self, Failure};
use greenfork::sync::channel::{bounded, unbounded};
use greenfork::sync::{Condvar, Mutex, Semaphore};
use greenfork::{join, sleep, spawn, thread};
use greenfork_tests::{DropCounter, Flag, fail, panic_message_of, park_forever, watchdog};

use crate::{RUNS, holds_for_every_seed, in_threads};

/// Finds the first seed that fails. Returns the failure, and the panic with which it replays.
#[track_caller]
fn find(program: impl Fn() + Sync) -> (Failure, String) {
    watchdog(|| {
        let failure = sim::explore(RUNS, &program).unwrap_err();
        let seed = failure.seed();
        sim::explore(seed, &program).unwrap();
        assert!(failure.to_string().contains(&format!("sim::run({seed}, ")));
        (failure, panic_message_of(|| sim::run(seed, &program)))
    })
}

#[test]
fn a_lost_update_is_found() {
    let (failure, replayed) = find(|| {
        let count = Mutex::new(0);
        in_threads(2, |_| {
            let seen = *count.lock();
            *count.lock() = seen + 1;
        });
        if count.into_inner() != 2 {
            fail("lost update");
        }
    });
    assert!(failure.is_panic() && !failure.is_deadlock());
    assert!(failure.to_string().contains("lost update"), "{failure}");
    assert_eq!(replayed, "lost update");
}

#[test]
fn announcing_a_result_before_it_is_ready_is_found() {
    let (_, replayed) = find(|| {
        let (ready, (sender, receiver)) = (Flag::new(), unbounded());
        join(
            || (sender.send(()).unwrap(), ready.set()),
            || {
                (
                    receiver.recv().unwrap(),
                    ready.is_set() || fail("too early"),
                )
            },
        );
    });
    assert_eq!(replayed, "too early");
}

#[test]
fn a_lost_wake_up_is_found() {
    let (failure, replayed) = find(|| {
        let (ready, changed) = (Mutex::new(false), Condvar::new());
        let wait = || {
            if !*ready.lock() {
                changed.wait(&mut ready.lock());
            }
        };
        join(wait, || (*ready.lock() = true, changed.notify_all()));
    });
    assert!(failure.is_deadlock() && !failure.is_panic());
    assert!(
        replayed.contains("waiting for a condition variable"),
        "{replayed}"
    );
    assert!(
        replayed.contains(&format!("seed {}", failure.seed())),
        "{replayed}"
    );
}

#[test]
fn dining_philosophers_deadlock_and_are_unwound() {
    let drops = DropCounter::new();
    let (failure, _) = find(|| {
        let forks = [(); 3].map(|()| Semaphore::new(1));
        in_threads(3, |seat| {
            let _plate = drops.value();
            let pair = [&forks[seat], &forks[(seat + 1) % 3]];
            pair.iter().for_each(|fork| fork.acquire());
            pair.iter().for_each(|fork| fork.release());
        });
    });
    let threads = failure.dump().unwrap().threads().iter();
    let hungry = threads.filter(|thread| thread.waits_for() == Some("a semaphore"));
    assert_eq!(hungry.count(), 3);
    drops.assert_all_dropped();
}

#[test]
fn locks_taken_in_opposite_orders_are_found() {
    let (failure, _) = find(|| {
        let (left, right) = (Mutex::new(()), Mutex::new(()));
        join(
            || drop((left.lock(), right.lock())),
            || drop((right.lock(), left.lock())),
        );
    });
    assert!(failure.to_string().contains("deadlock"), "{failure}");
}

#[test]
fn a_panic_that_nobody_joins_is_blamed_for_the_stall_that_follows() {
    let (failure, replayed) = find(|| {
        let builder = thread::Builder::new().name("\x1b[31mhelper");
        builder.spawn(|| fail("unseen")).unwrap();
        park_forever();
    });
    assert!(failure.is_panic());
    assert!(replayed.contains(r#""\u{1b}[31mhelper""#), "{replayed}");
    assert!(replayed.contains("nobody joined"), "{replayed}");
}

#[test]
fn a_panic_that_is_joined_is_no_failure() {
    holds_for_every_seed(|| assert!(spawn(|| fail("expected")).join().unwrap_err().is_panic()));
}

#[test]
fn a_panic_that_a_stall_sets_off_is_not_blamed_for_it() {
    let (failure, _) = find(|| {
        let (_sender, receiver) = bounded::<()>(0);
        if std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| receiver.recv())).is_err() {
            fail("a consequence");
        }
    });
    assert!(failure.is_deadlock(), "{failure}");
}

#[test]
fn a_thread_left_waiting_after_the_program_is_a_deadlock() {
    let (failure, _) = find(|| drop(spawn(park_forever)));
    assert_eq!(failure.dump().unwrap().threads().len(), 1);
}

#[test]
fn a_failed_program_is_reported_although_its_threads_would_run_for_ever() {
    let (_, replayed) = find(|| {
        spawn(|| Flag::new().yield_until_set());
        spawn(|| {
            loop {
                sleep(Duration::from_secs(1));
            }
        });
        fail("before the threads were stopped");
    });
    assert_eq!(replayed, "before the threads were stopped");
}

#[cfg(unix)]
#[test]
fn a_program_that_cannot_be_unwound_aborts_with_its_seed() {
    greenfork_tests::ChildProcess::new()
        .run(|| {
            sim::run(3, || {
                let _stuck = greenfork_tests::OnDrop::new(park_forever);
                park_forever();
            });
        })
        .assert_killed_by(libc::SIGABRT)
        .assert_printed("with seed 3, a deadlock");
}
