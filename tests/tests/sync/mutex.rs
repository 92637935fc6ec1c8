use std::time::{Duration, Instant};

use greenfork::sync::{MappedMutexGuard, Mutex, MutexGuard};
use greenfork::{join, scope, yield_now};
use greenfork_tests::{
    Counter, Flag, fail, fibonacci, for_each, on_each_scheduler, on_sequential, on_workers,
    watchdog,
};

use crate::{
    LONG, MIXED, SHORT, cancel_and_join, in_each_runtime, on_mixed_threads, on_threads,
    spawn_waiting, until_waiting,
};

const MUTEX: &str = "a mutex";

/// Loses an update unless the lock excludes.
fn increment_across_a_yield(count: &mut usize) {
    let before = *count;
    yield_now();
    *count = before + 1;
}

#[test]
fn a_hundred_threads_lose_no_update() {
    in_each_runtime(|_| {
        let count = Mutex::new(0);
        on_threads(100, |_| (0..2000).for_each(|_| *count.lock() += 1));
        assert_eq!(count.into_inner(), 200_000);
    });
}

#[test]
fn it_may_be_held_across_a_yield_under_every_scheduler() {
    let test = |runtime: &greenfork::Runtime| {
        let count = Mutex::new(0);
        let add = |_| (0..50).for_each(|_| increment_across_a_yield(&mut count.lock()));
        runtime.run(|| on_threads(20, add));
        assert_eq!(count.into_inner(), 1000);
    };
    // SAFETY: the threads hold nothing that belongs to a kernel thread.
    unsafe { on_each_scheduler(test) };
}

#[test]
fn os_threads_and_two_runtimes_share_it() {
    let count = Mutex::new(0);
    on_mixed_threads(|_| (0..200).for_each(|_| increment_across_a_yield(&mut count.lock())));
    assert_eq!(count.into_inner(), MIXED * 200);
}

#[test]
fn each_item_of_a_parallel_loop_may_join_while_holding_it() {
    in_each_runtime(|_| {
        let sum = Mutex::new(0);
        for_each(0..500, &|_| {
            let mut sum = sum.lock();
            *sum += join(|| fibonacci(6), yield_now).0;
        });
        assert_eq!(sum.into_inner(), 500 * 8);
    });
}

#[test]
fn a_thread_that_relocks_at_once_overtakes_each_waiter_only_a_few_times() {
    on_sequential(|runtime| {
        let mutex = Mutex::new(0);
        runtime.run(|| {
            scope(|s| {
                let mut guard = mutex.lock();
                for _ in 0..5 {
                    spawn_waiting(runtime, s, MUTEX, || *mutex.lock() += 1);
                }
                for _ in 0..5 * 3 {
                    drop(guard);
                    guard = mutex.lock();
                    yield_now();
                }
                assert_eq!(*guard, 5);
            });
        });
    });
}

#[test]
fn threads_that_hog_it_starve_nobody() {
    in_each_runtime(|_| {
        let (mutex, served) = (Mutex::new(0), Counter::new());
        on_threads(8, |_| {
            increment_across_a_yield(&mut mutex.lock());
            served.increment();
            while served.get() < 8 {
                increment_across_a_yield(&mut mutex.lock());
            }
        });
        assert!(mutex.into_inner() >= 8);
    });
}

#[test]
fn a_loop_on_try_lock_lets_the_owner_run() {
    on_workers(1, |runtime| {
        let (mutex, polling) = (Mutex::new(0), Flag::new());
        let seen = runtime.run(|| {
            scope(|s| {
                let mut guard = mutex.lock();
                let poller = s.spawn(|| {
                    polling.set();
                    std::iter::repeat_with(|| mutex.try_lock())
                        .flatten()
                        .next()
                        .map(|guard| *guard)
                });
                polling.yield_until_set();
                *guard = 7;
                drop(guard);
                poller.join().unwrap()
            })
        });
        assert_eq!(seen, Some(7));
    });
}

#[test]
fn a_timed_lock_runs_out_no_earlier_than_asked_or_gets_the_lock() {
    in_each_runtime(|runtime| {
        let mutex = Mutex::new(());
        scope(|s| {
            let guard = mutex.lock();
            let start = Instant::now();
            assert!(mutex.try_lock().is_none());
            assert!(mutex.try_lock_for(SHORT).is_none());
            assert!(mutex.try_lock_until(start + 2 * SHORT).is_none());
            assert!(start.elapsed() >= 2 * SHORT);
            let patient = spawn_waiting(runtime, s, MUTEX, || mutex.try_lock_for(LONG).is_some());
            drop(guard);
            assert!(patient.join().unwrap());
        });
        assert!(mutex.try_lock_for(Duration::ZERO).is_some());
    });
}

#[test]
fn timeouts_strand_no_patient_waiter() {
    let (count, added) = (Mutex::new(0), Counter::new());
    on_mixed_threads(|index| {
        for round in 0..300 {
            let guard = match index % 2 {
                0 => Some(count.lock()),
                _ => count.try_lock_for(Duration::from_micros(round % 50)),
            };
            if let Some(mut count) = guard {
                increment_across_a_yield(&mut count);
                added.increment();
            }
        }
    });
    assert_eq!(count.into_inner(), added.get());
}

#[test]
fn a_cancelled_waiter_leaves_the_lock_to_the_next() {
    in_each_runtime(|runtime| {
        let mutex = Mutex::new(0);
        scope(|s| {
            let guard = mutex.lock();
            let first = spawn_waiting(runtime, s, MUTEX, || *mutex.lock() += 1);
            spawn_waiting(runtime, s, MUTEX, || *mutex.lock() += 10);
            cancel_and_join(first);
            drop(guard);
        });
        assert_eq!(mutex.into_inner(), 10);
    });
}

#[test]
fn a_waiter_cancelled_after_it_was_woken_leaves_the_lock_to_the_next() {
    for is_retaken in [false, true] {
        on_sequential(|runtime| {
            let mutex = Mutex::new(0);
            runtime.run(|| {
                scope(|s| {
                    let guard = mutex.lock();
                    let first = spawn_waiting(runtime, s, MUTEX, || *mutex.lock() += 1);
                    spawn_waiting(runtime, s, MUTEX, || *mutex.lock() += 10);
                    drop(guard);
                    let _barged = is_retaken.then(|| mutex.lock());
                    cancel_and_join(first);
                });
            });
            assert_eq!(mutex.into_inner(), 10);
        });
    }
}

#[test]
fn a_cancelled_thread_unwinds_even_from_a_free_lock_and_releases_what_it_holds() {
    in_each_runtime(|_| {
        let (held, free) = (Mutex::new(()), Mutex::new(0));
        scope(|s| {
            let thread = s.spawn(|| {
                let _held = held.lock();
                greenfork::thread::current().cancel();
                *free.lock() += 1;
            });
            assert!(thread.join().unwrap_err().is_cancelled());
        });
        assert!(!held.is_locked());
        assert_eq!(free.into_inner(), 0);
    });
}

#[test]
fn a_cancellation_lets_unlocked_take_the_lock_back() {
    in_each_runtime(|runtime| {
        let (mutex, unlocked, taken) = (Mutex::new(0), Flag::new(), Flag::new());
        scope(|s| {
            let thread = s.spawn(|| {
                let mut guard = mutex.lock();
                MutexGuard::unlocked(&mut guard, || {
                    unlocked.set();
                    taken.yield_until_set();
                });
                *guard += 1;
                MutexGuard::bump(&mut guard);
            });
            unlocked.yield_until_set();
            let guard = mutex.lock();
            taken.set();
            until_waiting(runtime, thread.thread(), MUTEX);
            thread.thread().cancel();
            yield_now();
            drop(guard);
            assert!(thread.join().unwrap_err().is_cancelled());
        });
        assert_eq!(*mutex.lock(), 1);
    });
}

#[test]
fn bump_lets_a_waiter_in() {
    in_each_runtime(|runtime| {
        let mutex = Mutex::new(0);
        scope(|s| {
            let mut guard = mutex.lock();
            spawn_waiting(runtime, s, MUTEX, || *mutex.lock() += 1);
            MutexGuard::bump(&mut guard);
            assert_eq!(*guard, 1);
        });
    });
}

#[test]
fn a_panic_unlocks_and_does_not_poison() {
    in_each_runtime(|_| {
        let mutex = Mutex::new(0);
        let outcome = scope(|s| {
            let spoil = || {
                let mut guard = mutex.lock();
                *guard = 1;
                fail("on purpose")
            };
            s.spawn(spoil).join()
        });
        assert!(outcome.is_err_and(|error| error.is_panic()));
        assert_eq!(*mutex.lock(), 1);
    });
}

#[test]
fn a_dump_names_the_owner() {
    in_each_runtime(|runtime| {
        let mutex = Mutex::new(());
        scope(|s| {
            let _guard = mutex.lock();
            let waiter = spawn_waiting(runtime, s, MUTEX, || drop(mutex.lock()));
            let dump = runtime.dump();
            let info = dump
                .threads()
                .iter()
                .find(|info| info.id() == waiter.thread().id());
            assert_eq!(
                info.unwrap().holder(),
                Some(greenfork::thread::current().id())
            );
        });
    });
}

#[test]
fn a_mapped_guard_keeps_the_lock() {
    watchdog(|| {
        let mutex: &Mutex<[u8]> = &Mutex::new([1, 2]);
        let guard = MutexGuard::try_map(mutex.lock(), |all| all.get_mut(2)).unwrap_err();
        assert!(std::ptr::eq(MutexGuard::mutex(&guard), mutex));
        let tail = MutexGuard::map(guard, |all| &mut all[1..]);
        let mut last = MappedMutexGuard::map(tail, |tail| &mut tail[0]);
        *last = 5;
        assert_eq!(format!("{last} {mutex:?}"), "5 Mutex { data: <locked> }");
        drop(last);
        assert_eq!(format!("{mutex:?}"), "Mutex { data: [1, 5] }");
    });
}
