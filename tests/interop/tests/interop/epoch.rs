//! Destructors that crossbeam-epoch defers may wait, as the scheduler never runs them.
//!
//! A process has one collector, and whoever pins it runs the garbage of all. So each test has a
//! process of its own.

use std::sync::Arc;
use std::time::Duration;

use greenfork::sync::Mutex;
use greenfork::{Runtime, exclusive, scope, sleep, spawn, yield_now};
use greenfork_tests::*;
use moka::sync::Cache;

/// The collector runs garbage at one pin in so many.
const PINS_PER_COLLECTION: usize = 128;

/// Makes deques grow and shrink and workers steal, and checks that each result reaches its joiner.
fn churn() {
    let threads: Vec<_> = (0..300).map(|n| spawn(move || Box::new(n))).collect();
    assert_eq!(fibonacci(10), 55);
    for (n, thread) in threads.into_iter().enumerate().rev() {
        assert_eq!(*thread.join().unwrap(), n);
    }
}

fn retire(garbage: impl FnOnce() + Send + 'static) {
    let guard = crossbeam_epoch::pin();
    guard.defer(garbage);
    guard.flush();
}

fn collect_until(mut is_done: impl FnMut() -> bool) {
    spin_until(|| {
        crossbeam_epoch::pin().flush();
        is_done()
    });
}

/// Counts its drop under a lock, which it holds across a yield so that other drops have to wait.
struct Value(Arc<Mutex<usize>>);

impl Drop for Value {
    fn drop(&mut self) {
        let mut drops = self.0.lock();
        yield_now();
        *drops += 1;
    }
}

#[test]
fn the_runtime_never_runs_garbage() {
    in_child_process(|| {
        on_each_runtime(|rt| {
            let ran = Flag::new();
            let running = ran.clone();
            retire(move || running.set());
            rt.run(|| (0..200).for_each(|_| churn()));
            assert!(!ran.is_set());
            collect_until(|| ran.is_set());
        });
    });
}

#[test]
fn deferred_closures_may_sleep() {
    const CLOSURES: usize = 300;
    in_child_process(|| {
        on_each_runtime(|rt| {
            let woken = Counter::new();
            rt.run(|| {
                for round in 0..CLOSURES {
                    // Moves the next collection to another place in the round.
                    (0..round % 11).for_each(|_| drop(crossbeam_epoch::pin()));
                    let woken = woken.clone();
                    retire(move || {
                        sleep(Duration::from_micros(10));
                        woken.increment();
                    });
                    churn();
                }
            });
            collect_until(|| woken.get() == CLOSURES);
        });
    });
}

/// A kernel thread pins once more as its thread-locals are destroyed.
#[test]
fn a_deferred_closure_may_sleep_as_a_worker_exits() {
    in_child_process(|| {
        let woken = Counter::new();
        let mut exits_that_collected = 0;
        for pins in 1..=PINS_PER_COLLECTION {
            let runtime = Runtime::builder().workers(1).build().unwrap();
            runtime.run(|| (0..pins).for_each(|_| drop(crossbeam_epoch::pin())));
            let waking = woken.clone();
            retire(move || {
                sleep(Duration::from_micros(10));
                waking.increment();
            });
            let before = woken.get();
            runtime.shutdown().unwrap();
            exits_that_collected += usize::from(woken.get() > before);
        }
        assert!(exits_that_collected > 0);
        collect_until(|| woken.get() == PINS_PER_COLLECTION);
    });
}

const WRITERS: usize = 4;
const ROUNDS: usize = 30;
const KEYS: usize = 40;

/// Calls `write` from several threads, between bouts of [`churn`]. Returns the count of drops.
fn write_values<C>(
    runtime: &Runtime,
    open: impl Fn() -> C + Sync,
    write: impl Fn(&C, usize, Value) + Sync,
) -> Arc<Mutex<usize>> {
    let drops = Arc::new(Mutex::new(0));
    let writer = || {
        let cache = open();
        for round in 0..ROUNDS {
            (0..KEYS).for_each(|key| write(&cache, round + key, Value(drops.clone())));
            churn();
        }
    };
    runtime.run(|| scope(|s| (0..WRITERS).for_each(|_| _ = s.spawn(writer))));
    drops
}

fn collect_all(drops: &Arc<Mutex<usize>>) {
    collect_until(|| Arc::strong_count(drops) == 1);
    assert_eq!(*drops.lock(), WRITERS * ROUNDS * KEYS);
}

#[test]
fn the_values_of_private_moka_caches_may_lock_a_mutex_when_dropped() {
    in_child_process(|| {
        on_each_runtime(|rt| {
            let insert = |cache: &Cache<_, _>, key, value| cache.insert(key, Arc::new(value));
            collect_all(&write_values(rt, || Cache::new(16), insert));
        });
    });
}

/// moka drops values under a lock that blocks kernel threads, so the dropper must keep its worker.
#[test]
fn a_shared_moka_cache_may_drop_such_values_inside_exclusive() {
    in_child_process(|| {
        on_each_runtime(|rt| {
            let shared = Cache::new(16);
            let insert = |cache: &Cache<_, _>, key, value| {
                exclusive(|| {
                    cache.insert(key, Arc::new(value));
                    if key % 8 == 0 {
                        cache.run_pending_tasks();
                    }
                });
            };
            let drops = write_values(rt, || shared.clone(), insert);
            drop(shared);
            collect_all(&drops);
        });
    });
}
