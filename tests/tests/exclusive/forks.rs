//! `join` and `par` still use the other workers.

use std::sync::{LazyLock, Mutex};
use std::time::Duration;

use greenfork::sync::{Semaphore, channel};
use greenfork::{checkpoint, current_worker, exclusive, join, par, scope, sleep};
use greenfork_tests::*;

use crate::{for_many_slices, on_short_slices, spawn_elsewhere};

#[test]
fn both_sides_of_a_join_run_at_once() {
    on_workers(2, |rt| {
        let meeting = Counter::new();
        rt.run(|| exclusive(|| join(|| meeting.meet(2), || meeting.meet(2))));
        assert_eq!(meeting.get(), 2);
    });
}

#[test]
fn a_side_that_waits_leaves_the_other_to_another_worker() {
    on_workers(2, |rt| {
        let (sender, receiver) = channel::bounded(0);
        let send = || sender.send(current_worker()).unwrap();
        let sides = || join(|| (current_worker(), receiver.recv().unwrap()), send);
        let ((here, there), ()) = rt.run(|| exclusive(sides));
        assert_ne!(here, there);
    });
}

#[test]
fn a_scope_runs_its_threads_on_other_workers() {
    on_workers(2, |rt| {
        let homes = Log::new();
        let home = rt.run(|| {
            exclusive(|| {
                scope(|s| (0..20).for_each(|_| _ = s.spawn(|| homes.push(current_worker()))))
            });
            current_worker().unwrap()
        });
        assert_eq!(homes.entries(), [Some(1 - home); 20]);
    });
}

/// The other threads block their workers on the lock, so a branch that gave way to one would hang.
#[test]
fn a_job_that_only_forks_ends_while_others_wait_for_its_std_lock() {
    for workers in [2, 4] {
        on_short_slices(workers, |rt| {
            let total = Mutex::new(0);
            let add = || {
                let mut total = total.lock().unwrap();
                let item = |_| (for_many_slices(checkpoint), 1).1;
                *total += par::map_reduce(0..4, || 0, item, |a, b| a + b);
            };
            let add_later = || (for_many_slices(checkpoint), exclusive(add));
            rt.run(|| scope(|s| (0..12).for_each(|_| _ = s.spawn(add_later))));
            assert_eq!(total.into_inner().unwrap(), 48);
        });
    }
}

#[test]
fn a_lazy_value_may_be_made_in_parallel_by_the_first_item_of_a_loop() {
    for workers in [1, 2, 4] {
        on_short_slices(workers, |rt| {
            let table = LazyLock::new(|| exclusive(|| fibonacci(25)));
            let sum = rt.run(|| par::map_reduce(0..100, || 0, |_| *table, |a, b| a + b));
            assert_eq!(sum, 7_502_500);
        });
    }
}

#[test]
fn a_stolen_branch_may_wait_for_a_thread_of_its_own_worker() {
    on_workers(2, |rt| {
        let answer = rt.run(|| {
            let ((ask, asked), (tell, told)) = (channel::bounded(0), channel::bounded(0));
            spawn_elsewhere(move || tell.send(asked.recv().unwrap() + 1).unwrap());
            let taken = Flag::new();
            let branch = || {
                taken.set();
                ask.send(41).unwrap();
                told.recv().unwrap()
            };
            exclusive(|| join(|| yield_until(|| taken.is_set()), branch)).1
        });
        assert_eq!(answer, 42);
    });
}

/// The branch that joins must not keep its worker from the sleeper, which has the only permit.
#[test]
fn a_stolen_branch_gives_up_its_worker_when_the_branch_that_it_joins_waits() {
    on_workers(3, |rt| {
        let permits = Semaphore::new(1);
        let (held, joining, taken) = (Flag::new(), Flag::new(), Flag::new());
        let hold = || {
            permits.acquire();
            held.set();
            while !joining.is_set() {
                sleep(Duration::from_millis(5));
            }
            permits.release();
        };
        let need = || {
            taken.set();
            joining.spin_until_set();
            permits.acquire();
        };
        let wait_for_need = || join(|| (taken.spin_until_set(), joining.set()), need);
        let later = || {
            held.spin_until_set();
            join(|| joining.spin_until_set(), wait_for_need)
        };
        rt.run(|| exclusive(|| join(later, hold)));
        assert!(!permits.try_acquire());
    });
}
