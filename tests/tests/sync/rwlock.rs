use std::time::{Duration, Instant};

use greenfork::sync::{Barrier, RwLock, RwLockReadGuard, RwLockWriteGuard};
use greenfork::{Runtime, scope, yield_now};
use greenfork_tests::{Counter, Flag, Log, on_runtime, watchdog};

use crate::{
    LONG, MIXED, SHORT, cancel_and_join, in_each_runtime, on_mixed_threads, on_threads,
    spawn_waiting,
};

const RWLOCK: &str = "a read-write lock";

/// Has `run` put `MIXED` threads to reading and writing, half of them with timeouts.
fn check_exclusion(run: impl FnOnce(&(dyn Fn(usize) + Sync))) {
    let (lock, writes) = (RwLock::new((0, 0)), Counter::new());
    run(&|index| {
        for round in 0..200 {
            let timeout = if index % 2 == 0 {
                LONG
            } else {
                Duration::from_micros(round % 40)
            };
            if round % 3 != 0 {
                if let Some(pair) = lock.try_read_for(timeout) {
                    yield_now();
                    assert_eq!(pair.0, lock.read_recursive().1);
                }
            } else if let Some(mut pair) = lock.try_write_for(timeout) {
                pair.0 += 1;
                yield_now();
                pair.1 = writes.increment();
            }
        }
    });
    assert_eq!(*lock.try_write().unwrap(), (writes.get(), writes.get()));
}

#[test]
fn a_writer_excludes_everybody_whatever_times_out() {
    in_each_runtime(|_| check_exclusion(|body| on_threads(MIXED, body)));
    check_exclusion(|body| on_mixed_threads(body));
}

#[test]
fn waiters_are_served_in_order_with_neighbouring_readers_together() {
    in_each_runtime(|runtime| {
        let (lock, both, order) = (RwLock::new(()), Barrier::new(2), Log::new());
        let write = || {
            let _guard = lock.write();
            order.push("write");
        };
        let read = || {
            let _guard = lock.read();
            both.wait();
            order.push("read");
        };
        scope(|s| {
            let _reading = lock.read();
            spawn_waiting(runtime, s, RWLOCK, write);
            spawn_waiting(runtime, s, RWLOCK, read);
            spawn_waiting(runtime, s, RWLOCK, read);
            spawn_waiting(runtime, s, RWLOCK, write);
            assert!(lock.try_read().is_none());
            drop(lock.read_recursive());
        });
        assert_eq!(order.entries(), ["write", "read", "read", "write"]);
    });
}

#[test]
fn a_running_thread_overtakes_a_woken_waiter_at_most_twice() {
    for (waiter_writes, barger_writes) in [(true, true), (true, false), (false, true)] {
        on_runtime("sequential", Runtime::sequential(), |runtime| {
            let (lock, has_acquired) = (RwLock::new(()), Flag::new());
            let try_lock = || match barger_writes {
                true => lock.try_write().map(Ok),
                false => lock.try_read().map(Err),
            };
            let acquire = || {
                match waiter_writes {
                    true => drop(lock.write()),
                    false => drop(lock.read()),
                }
                has_acquired.set();
            };
            let count_overtakes = || {
                scope(|s| {
                    let guard = try_lock();
                    spawn_waiting(runtime, s, RWLOCK, acquire);
                    drop(guard);
                    let guards = std::iter::from_fn(try_lock).take(10);
                    guards.map(|_guard| yield_now()).count()
                })
            };
            assert_eq!(runtime.run(count_overtakes), 2);
            assert!(has_acquired.is_set());
        });
    }
}

#[test]
fn a_cancelled_writer_lets_in_the_readers_behind_it() {
    in_each_runtime(|runtime| {
        let lock = RwLock::new(0);
        scope(|s| {
            let _reading = lock.read();
            let writer = spawn_waiting(runtime, s, RWLOCK, || *lock.write() += 1);
            let reader = spawn_waiting(runtime, s, RWLOCK, || *lock.read());
            cancel_and_join(writer);
            assert_eq!(reader.join().unwrap(), 0);
        });
    });
}

#[test]
fn timed_forms_run_out_no_earlier_than_asked_and_leave_the_lock_open() {
    in_each_runtime(|_| {
        let (lock, start) = (RwLock::new(()), Instant::now());
        let writing = lock.write();
        assert!(lock.try_read_until(start + SHORT).is_none());
        let _reading = RwLockWriteGuard::downgrade(writing);
        assert!(lock.try_write_until(start + 2 * SHORT).is_none());
        assert!(start.elapsed() >= 2 * SHORT);
        assert!(lock.try_read().is_some());
    });
}

#[test]
fn a_downgrade_admits_readers_but_no_writer() {
    in_each_runtime(|runtime| {
        let lock = RwLock::new(0);
        scope(|s| {
            let mut writing = lock.write();
            let reader = spawn_waiting(runtime, s, RWLOCK, || *lock.read());
            spawn_waiting(runtime, s, RWLOCK, || *lock.write() = 2);
            *writing = 1;
            let mut reading = RwLockWriteGuard::downgrade(writing);
            assert_eq!((reader.join().unwrap(), *reading), (1, 1));
            RwLockReadGuard::bump(&mut reading);
            assert_eq!(*reading, 2);
        });
    });
}

#[test]
fn mapped_guards_keep_the_lock() {
    watchdog(|| {
        let lock = RwLock::new((1, 2));
        let mut second = RwLockWriteGuard::map(lock.write(), |pair| &mut pair.1);
        *second = 5;
        assert!(lock.is_locked_exclusive());
        drop(second);
        let second = RwLockReadGuard::map(lock.read(), |pair| &pair.1);
        assert!(*second == 5 && lock.is_locked() && !lock.is_locked_exclusive());
        drop(second);
        assert!(!lock.is_locked());
    });
}
