//! A caller takes the place of a worker, and keeps no thread from running.

use std::collections::HashSet;
use std::thread;
use std::time::Duration;

use greenfork::{join, par, spawn};
use greenfork_tests::*;

use crate::with_global_workers;

/// The kernel threads that run the first half of a loop, during which the caller has no reason to wait.
fn count_computing_threads() -> usize {
    let (started, threads) = (Counter::new(), Log::new());
    par::for_each(0..400, |_| {
        if started.increment() < 100 {
            threads.push(thread::current().id());
        }
        burn(Duration::from_micros(300));
        greenfork::checkpoint();
    });
    threads.entries().into_iter().collect::<HashSet<_>>().len()
}

#[test]
fn on_one_worker_only_the_caller_computes() {
    with_global_workers(1, || assert_eq!(count_computing_threads(), 1));
}

#[test]
fn the_caller_and_its_helpers_are_no_more_than_the_workers() {
    with_global_workers(2, || {
        (0..3).for_each(|_| assert!(count_computing_threads() <= 2))
    });
}

#[test]
fn a_spawned_thread_runs_while_the_caller_has_the_only_slot() {
    with_global_workers(1, || {
        let has_run = Flag::new();
        let in_thread = has_run.clone();
        let wait_for_thread = || {
            burn(Duration::from_millis(5));
            spawn(move || in_thread.set());
            has_run.spin_until_set();
        };
        join(wait_for_thread, || ());
    });
}

#[test]
fn the_slot_returns_to_the_workers_after_a_dense_series_of_calls() {
    with_global_workers(2, || {
        (0..500).for_each(|_| par::for_each(0..4, |_| burn(Duration::from_micros(5))));
        let meeting = Counter::new();
        let in_thread = meeting.clone();
        spawn(move || join(|| in_thread.meet(2), || in_thread.meet(2)));
        spin_until(|| meeting.get() == 2);
    });
}

#[test]
fn a_waiting_caller_is_helped_while_other_callers_have_every_slot() {
    with_global_workers(1, || {
        let (has_started, is_over) = (Flag::new(), Flag::new());
        thread::scope(|scope| {
            scope.spawn(|| join(|| (has_started.set(), is_over.spin_until_set()), || ()));
            has_started.spin_until_set();
            thread::sleep(Duration::from_millis(10));
            let barrier = greenfork::sync::Barrier::new(2);
            join(|| barrier.wait(), || barrier.wait());
            is_over.set();
        });
    });
}
