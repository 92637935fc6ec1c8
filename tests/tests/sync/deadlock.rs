use std::panic::{AssertUnwindSafe, catch_unwind};

use greenfork::sync::{Barrier, Condvar, Mutex};
use greenfork::{scope, thread, yield_now};
use greenfork_tests::{Counter, Log, message_of, panic_message_of, watchdog};

use crate::{
    MIXED, SHORT, in_each_runtime, on_mixed_threads, on_threads, spawn_waiting, until_waiting,
};

fn relock() {
    let mutex = Mutex::new(());
    let guard = mutex.lock();
    let message = panic_message_of(|| drop(mutex.lock()));
    let id = thread::current().id();
    assert!(
        message.starts_with(&format!("deadlock: thread {id}")),
        "{message}"
    );
    assert!(
        message.contains(&format!("waits for thread {id}")),
        "{message}"
    );
    drop(guard);
    assert!(!mutex.is_locked());
}

#[test]
fn relocking_panics() {
    in_each_runtime(|_| relock());
    watchdog(relock);
}

/// Each thread holds one mutex and wants the next.
struct Ring {
    mutexes: Vec<Mutex<()>>,
    all_hold: Barrier,
    reports: Log<String>,
}

impl Ring {
    fn new(length: usize) -> Self {
        Self {
            mutexes: (0..length).map(|_| Mutex::new(())).collect(),
            all_hold: Barrier::new(length),
            reports: Log::new(),
        }
    }

    fn take_part(&self, index: usize) {
        let _own = self.mutexes[index].lock();
        self.all_hold.wait();
        let next = &self.mutexes[(index + 1) % self.mutexes.len()];
        if let Err(payload) = catch_unwind(AssertUnwindSafe(|| drop(next.lock()))) {
            self.reports.push(message_of(&*payload));
        }
    }

    fn assert_reported_once(&self) {
        let reports = self.reports.entries();
        assert_eq!(reports.len(), 1, "{reports:?}");
        assert_eq!(reports[0].matches("waits for").count(), self.mutexes.len());
    }
}

#[test]
fn exactly_one_thread_of_a_cycle_panics_and_lists_it() {
    in_each_runtime(|_| {
        for length in [2, 2, 2, 3, 50] {
            let ring = Ring::new(length);
            on_threads(length, |index| ring.take_part(index));
            ring.assert_reported_once();
        }
    });
}

#[test]
fn a_cycle_through_os_threads_and_two_runtimes_is_found() {
    let ring = Ring::new(MIXED);
    on_mixed_threads(|index| ring.take_part(index));
    ring.assert_reported_once();
}

#[test]
fn a_join_that_closes_a_cycle_through_a_mutex_gets_the_error() {
    in_each_runtime(|runtime| {
        let mutex = Mutex::new(());
        scope(|s| {
            let _guard = mutex.lock();
            let waiter = spawn_waiting(runtime, s, "a mutex", || drop(mutex.lock()));
            let cycle = [thread::current().id(), waiter.thread().id()];
            let deadlock = waiter.thread().wait().unwrap_err();
            assert!(deadlock.cycle().iter().map(thread::Thread::id).eq(cycle));
        });
    });
}

#[test]
fn a_cycle_closed_by_a_condvar_relocking_panics_in_another_member() {
    in_each_runtime(|runtime| {
        let (outer, inner, condvar) = (Mutex::new(()), Mutex::new(()), Condvar::new());
        scope(|s| {
            spawn_waiting(runtime, s, "a condition variable", || {
                let _outer = outer.lock();
                condvar.wait(&mut inner.lock());
            });
            let victim = s.spawn(|| {
                let _inner = inner.lock();
                panic_message_of(|| drop(outer.lock()))
            });
            until_waiting(runtime, victim.thread(), "a mutex");
            assert!(condvar.notify_one());
            assert!(victim.join().unwrap().starts_with("deadlock:"));
        });
    });
}

#[test]
fn a_cycle_with_a_timed_wait_is_no_deadlock() {
    in_each_runtime(|runtime| {
        let (first, second) = (Mutex::new(()), Mutex::new(()));
        scope(|s| {
            let _first = first.lock();
            spawn_waiting(runtime, s, "a mutex", || {
                drop((second.lock(), first.lock()))
            });
            assert!(second.try_lock_for(SHORT).is_none());
        });
    });
}

#[test]
fn locks_taken_in_order_raise_no_alarm() {
    in_each_runtime(|_| {
        let (mutexes, rounds) = ([const { Mutex::new(()) }; 8], Counter::new());
        on_threads(16, |index| {
            for round in 0..30 {
                // Hand over hand, so that long chains of waiters form and dissolve.
                let mut held = None;
                for mutex in &mutexes[(index + round) % 4..] {
                    held.replace(mutex.lock());
                    yield_now();
                }
                rounds.increment();
            }
        });
        assert_eq!(rounds.get(), 16 * 30);
    });
}
