//! A wait blocks the worker, and ends as any other does.

use std::sync::Arc;
use std::time::{Duration, Instant};

use greenfork::sync::{Mutex, RwLock, Semaphore, channel};
use greenfork::{Handle, Runtime, exclusive, join, scope, sim, sleep, spawn, thread};
use greenfork_tests::*;

use crate::{spawn_elsewhere, spawn_neighbour, waiting_for};

#[test]
fn it_is_woken_from_an_os_thread_and_a_dump_shows_the_wait() {
    on_each_runtime(|rt| {
        let (sender, receiver) = channel::bounded(0);
        let sum = rt.spawn(move || exclusive(|| receiver.iter().sum::<u32>()));
        spin_until(|| waiting_for(&rt.handle(), "a message on a channel") == 1);
        (1..=1000).for_each(|number| sender.send(number).unwrap());
        drop(sender);
        assert_eq!(sum.join().unwrap(), 500_500);
    });
}

#[test]
fn neighbours_that_are_woken_meanwhile_run_afterwards() {
    on_workers(1, |rt| {
        let woken = Counter::new();
        rt.run(|| {
            let [first, second] = [woken.clone(), woken.clone()];
            let parked = spawn_neighbour(move || (thread::park(), first.increment()));
            exclusive(|| {
                spawn(move || second.increment());
                greenfork::blocking(|| parked.thread().unpark());
                let (start, pause) = (Instant::now(), Duration::from_millis(20));
                sleep(pause);
                assert!(start.elapsed() >= pause);
                assert_eq!(woken.get(), 0);
            });
            yield_until(|| woken.get() == 2);
        });
    });
}

#[test]
fn a_sleep_in_a_simulation_takes_no_real_time() {
    let hour = Duration::from_secs(3600);
    let slept = watchdog(|| {
        sim::run(1, || {
            let start = sim::now();
            exclusive(|| sleep(hour));
            sim::now() - start
        })
    });
    assert_eq!(slept, hour);
}

#[test]
fn a_cancellation_ends_the_wait_and_gives_the_worker_back() {
    on_each_runtime(|rt| {
        let drops = DropCounter::new();
        let held = drops.value();
        let thread = rt.spawn(|| {
            exclusive(|| {
                let _held = held;
                join(park_forever, park_forever)
            })
        });
        spin_until(|| waiting_for(&rt.handle(), "an unpark") > 0);
        thread.cancel();
        assert!(thread.join().unwrap_err().is_cancelled());
        drops.assert_all_dropped();
        assert_eq!(rt.run(|| spawn(|| 7).join().unwrap()), 7);
    });
}

#[test]
fn a_cancelled_scope_whose_threads_cannot_start_unwinds() {
    on_sequential(|rt| {
        let thread = rt.spawn(|| exclusive(|| scope(|s| (s.spawn(|| ()), park_forever()).1)));
        spin_until(|| waiting_for(&rt.handle(), "an unpark") == 1);
        thread.cancel();
        assert!(thread.join().unwrap_err().is_cancelled());
    });
}

#[test]
fn the_joiner_of_an_exclusive_thread_notices_its_cancellation_afterwards() {
    on_sequential(|rt| {
        let (inside, cancelled) = (Flag::new(), Flag::new());
        let (entered, may_leave) = (inside.clone(), cancelled.clone());
        let child = move || {
            exclusive(|| {
                entered.set();
                may_leave.spin_until_set();
                greenfork::checkpoint();
            });
            spin_until(|| (greenfork::checkpoint(), false).1);
        };
        let parent = rt.spawn(|| scope(|s| drop(s.spawn(child))));
        inside.spin_until_set();
        parent.cancel();
        cancelled.set();
        assert!(parent.join().unwrap_err().is_cancelled());
    });
}

#[test]
fn a_wait_that_nothing_can_end_stalls_the_shutdown() {
    for workers in [1, 2] {
        watchdog(|| {
            let runtime = Runtime::builder().workers(workers).build().unwrap();
            let thread = runtime.spawn(|| {
                let (sender, receiver) = channel::bounded(0);
                let neighbour = spawn_neighbour(move || (thread::park(), sender.send(())));
                exclusive(|| {
                    neighbour.thread().unpark();
                    receiver.recv()
                })
            });
            assert_eq!(runtime.shutdown().unwrap_err().threads().len(), 2);
            assert!(thread.join().unwrap_err().is_cancelled());
        });
    }
}

/// An OS thread holds `lock` until a neighbour and then the exclusive thread wait for it.
fn assert_overtakes_a_neighbour<L: Send + Sync + 'static>(
    lock: L,
    what: &'static str,
    hold: fn(&L, &dyn Fn()),
) {
    on_workers(1, |rt| {
        let (lock, order) = (Arc::new(lock), Log::new());
        hold(&lock, &|| {
            let (lock, order) = (lock.clone(), order.clone());
            rt.spawn(move || {
                let (shared, logged) = (lock.clone(), order.clone());
                spawn_neighbour(move || hold(&shared, &|| logged.push("neighbour")));
                yield_until(|| waiting_for(&Handle::current(), what) == 1);
                exclusive(|| hold(&lock, &|| order.push("exclusive")));
            });
            spin_until(|| waiting_for(&rt.handle(), what) == 2);
        });
        spin_until(|| order.entries().len() == 2);
        assert_eq!(order.entries(), ["exclusive", "neighbour"]);
    });
}

#[test]
fn it_does_not_queue_for_a_lock_behind_a_thread_that_it_holds_up() {
    assert_overtakes_a_neighbour(Mutex::new(()), "a mutex", |lock, then| {
        let _guard = lock.lock();
        then();
    });
    assert_overtakes_a_neighbour(RwLock::new(()), "a read-write lock", |lock, then| {
        let _guard = lock.write();
        then();
    });
    assert_overtakes_a_neighbour(Semaphore::new(1), "a semaphore", |permits, then| {
        permits.acquire();
        then();
        permits.release();
    });
}

#[test]
fn a_thread_that_it_joins_gets_a_mutex_whose_wake_up_went_to_a_neighbour() {
    on_workers(2, |rt| {
        rt.run(|| {
            let lock = Arc::new(Mutex::new(0));
            let guard = lock.lock();
            let [first, second] = [lock.clone(), lock.clone()];
            spawn_neighbour(move || *first.lock() += 1);
            yield_until(|| waiting_for(&Handle::current(), "a mutex") == 1);
            exclusive(|| {
                let other = spawn_elsewhere(move || *second.lock() += 10);
                spin_until(|| waiting_for(&Handle::current(), "a mutex") == 2);
                drop(guard);
                other.join().unwrap();
                assert_eq!(*lock.lock(), 10);
            });
        });
    });
}
