//! Waiting for a thread that can run only on this worker.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

use greenfork::sync::Mutex;
use greenfork::thread::{self, ThreadId};
use greenfork::{Deadlock, Runtime, Thread, exclusive, join, scope, sim, sleep, spawn};
use greenfork::{timeout, uncancellable};
use greenfork_tests::*;

use crate::{spawn_elsewhere, spawn_neighbour};

fn ids(deadlock: &Deadlock) -> Vec<ThreadId> {
    deadlock.cycle().iter().map(Thread::id).collect()
}

fn join_a_neighbour() {
    let neighbour = spawn_neighbour(thread::park).thread().clone();
    let deadlock = exclusive(|| neighbour.wait()).unwrap_err();
    assert_eq!(ids(&deadlock), [thread::current().id(), neighbour.id()]);
    neighbour.unpark();
    neighbour.wait().unwrap();
}

#[test]
fn joining_a_thread_that_has_started_here_fails() {
    on_sequential(|rt| rt.run(join_a_neighbour));
    on_workers(2, |rt| rt.run(join_a_neighbour));
    watchdog(|| (0..10).for_each(|seed| sim::run(seed, join_a_neighbour)));
}

#[test]
fn joining_a_new_thread_fails_only_if_there_is_no_other_worker() {
    on_each_runtime(|rt| {
        let joined = rt.run(|| exclusive(|| spawn(|| sleep(Duration::from_millis(50))).join()));
        let outcome = joined.map_err(|error| error.is_deadlock());
        assert_eq!(
            outcome,
            if rt.worker_count() == 1 {
                Err(true)
            } else {
                Ok(())
            }
        );
    });
}

#[test]
fn a_scope_whose_threads_cannot_start_drops_them_and_panics() {
    on_sequential(|rt| {
        let drops = DropCounter::new();
        let values = [drops.value(), drops.value()];
        let spawn_all = || {
            scope(|s| {
                values
                    .into_iter()
                    .for_each(|value| _ = s.spawn(|| drop(value)))
            })
        };
        let message = panic_message_of(|| rt.run(|| exclusive(spawn_all)));
        assert!(message.starts_with("deadlock: thread"), "{message}");
        drops.assert_all_dropped();
    });
}

fn on_worker(worker: usize) -> thread::Builder {
    thread::Builder::new().on_worker(worker)
}

#[test]
fn a_scope_drops_the_threads_that_are_pinned_to_its_own_worker() {
    let test = || {
        let (drops, ran) = (DropCounter::new(), Flag::new());
        let here = || on_worker(greenfork::current_worker().unwrap());
        let mut bystander = None;
        let pin_all = || {
            bystander = Some(here().spawn(|| 7).unwrap());
            scope(|s| {
                for value in [drops.value(), drops.value()] {
                    here().spawn_scoped(s, || (ran.set(), value).0).unwrap();
                }
            })
        };
        let message = panic_message_of(|| exclusive(pin_all));
        assert!(message.starts_with("deadlock: thread"), "{message}");
        assert_eq!((drops.dropped(), ran.is_set()), (2, false));
        assert_eq!(bystander.unwrap().join().unwrap(), 7);
    };
    on_each_runtime(|rt| rt.run(test));
    // SAFETY: nothing here belongs to a kernel thread.
    unsafe { on_each_scheduler(|rt| rt.run(test)) };
    watchdog(|| (0..10).for_each(|seed| sim::run(seed, test)));
}

#[test]
fn of_two_scopes_with_a_thread_pinned_to_each_others_worker_one_panics() {
    on_workers(2, |rt| {
        let meeting = Counter::new();
        let pin_to_the_other = || {
            meeting.meet(2);
            let other = on_worker(1 - greenfork::current_worker().unwrap());
            scope(|s| _ = other.spawn_scoped(s, || ()).unwrap());
        };
        let side = || catch_unwind(AssertUnwindSafe(|| exclusive(pin_to_the_other))).is_err();
        let (first, second) = rt.run(|| join(side, side));
        assert_ne!(first, second);
    });
}

#[test]
fn locking_a_mutex_that_a_neighbour_holds_panics() {
    for workers in [1, 2] {
        on_workers(workers, |rt| {
            rt.run(|| {
                let lock = Arc::new(Mutex::new(()));
                let held = lock.clone();
                let holder = spawn_neighbour(move || (held.lock(), thread::park()).1);
                yield_until(|| lock.is_locked());
                let message = panic_message_of(|| exclusive(|| drop(lock.lock())));
                assert!(message.contains(&format!("waits for thread {}", holder.thread().id())));
                holder.thread().unpark();
            });
        });
    }
}

#[test]
fn a_chain_that_reaches_a_neighbour_later_is_found() {
    on_workers(2, |rt| {
        rt.run(|| {
            let neighbour = spawn_neighbour(thread::park).thread().clone();
            let awaited = neighbour.clone();
            let middle =
                spawn_elsewhere(move || (sleep(Duration::from_millis(40)), awaited.wait()));
            let deadlock = exclusive(|| middle.thread().wait()).unwrap_err();
            let cycle = [&thread::current(), middle.thread(), &neighbour];
            assert_eq!(ids(&deadlock), cycle.map(Thread::id));
            neighbour.unpark();
            middle.join().unwrap().1.unwrap();
        });
    });
}

#[test]
fn the_end_of_a_join_has_the_wait_of_its_branch_fail() {
    on_workers(2, |rt| {
        rt.run(|| {
            let (neighbour, taken) = (spawn_neighbour(thread::park), Flag::new());
            let branch = || (taken.set(), neighbour.thread().wait()).1;
            let ((), waited) = exclusive(|| join(|| taken.yield_until_set(), branch));
            let rest = [neighbour.thread().id(), thread::current().id()];
            assert_eq!(ids(&waited.unwrap_err())[1..], rest);
            neighbour.thread().unpark();
        });
    });
}

#[test]
fn when_every_worker_waits_for_a_new_thread_one_wait_fails() {
    on_workers(2, |rt| {
        let meeting = Counter::new();
        let side = || exclusive(|| (meeting.meet(2), spawn(|| ()).join().is_err()).1);
        let (first, second) = rt.run(|| join(side, side));
        assert_ne!(first, second);
    });
}

#[test]
fn a_long_wait_for_a_thread_of_another_worker_is_no_deadlock() {
    on_workers(2, |rt| {
        rt.run(|| {
            let neighbour = spawn_neighbour(thread::park);
            let sleeper = spawn_elsewhere(|| exclusive(|| sleep(Duration::from_millis(100))));
            exclusive(|| sleeper.join()).unwrap();
            neighbour.thread().unpark();
        });
    });
}

#[test]
fn a_joiner_under_the_thread_is_held_up_even_where_threads_migrate() {
    // SAFETY: nothing here belongs to a kernel thread.
    let runtime = unsafe { Runtime::builder().workers(2).migrate_threads() }.build();
    on_runtime("migration", runtime, |rt| {
        rt.run(|| {
            let (lock, inside) = (Arc::new(Mutex::new(())), Flag::new());
            let (shared, entered) = (lock.clone(), inside.clone());
            spawn_elsewhere(move || inside.spin_until_set());
            let guard = lock.lock();
            let child = spawn(move || exclusive(|| (entered.set(), shared.lock()).0));
            let error = child.join().unwrap_err().to_string();
            assert!(error.contains("deadlock"), "{error}");
            drop(guard);
        });
    });
}

#[test]
fn a_blocked_worker_is_no_deadlock_if_a_timeout_will_free_it() {
    // Long enough for the worker to look for a cycle.
    const LIMIT: Duration = Duration::from_millis(100);
    let test = || {
        let lock = Mutex::new(());
        let _held = lock.lock();
        let relock = || drop(lock.lock());
        assert!(exclusive(|| timeout(LIMIT, relock)).is_err());
        assert!(timeout(LIMIT, || exclusive(relock)).is_err());
        assert!(exclusive(|| timeout(LIMIT, || timeout(Duration::MAX, relock))).is_err());
        assert!(exclusive(|| timeout(Duration::MAX, || timeout(LIMIT, relock).is_err())).unwrap());
        assert!(exclusive(|| uncancellable(|| timeout(LIMIT, relock))).is_err());

        let shielded = || timeout(LIMIT, || uncancellable(relock));
        let message = panic_message_of(|| exclusive(shielded));
        assert!(message.starts_with("deadlock: thread"), "{message}");
        // A thread that gets the record of a closure does not get its deadline.
        let neighbour = spawn_neighbour(thread::park).thread().clone();
        assert_eq!(timeout(LIMIT * 10_000, || ()), Ok(()));
        let home = on_worker(greenfork::current_worker().unwrap());
        let awaited = neighbour.clone();
        let heir = home.spawn(move || exclusive(|| awaited.wait())).unwrap();
        assert!(heir.join().unwrap().is_err());
        neighbour.unpark();
    };
    on_sequential(|rt| rt.run(test));
    on_workers(2, |rt| rt.run(test));
}
