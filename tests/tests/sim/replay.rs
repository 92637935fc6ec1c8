use std::collections::HashSet;
use std::time::Duration;

use greenfork::sync::Mutex;
use greenfork::sync::channel::{bounded, select};
use greenfork::{blocking, join, par, sim, sleep, spawn};
use greenfork_tests::{Flag, Log, on_workers, watchdog};

use crate::{RUNS, in_threads};

/// Uses a little of everything, and returns what happened in which order, and when.
fn busy_program() -> Vec<(usize, Duration)> {
    let log = Mutex::new(Vec::new());
    let note = |what: usize| log.lock().push((what, sim::elapsed()));
    let channels = [bounded(0), bounded(2)];
    let receive = || {
        for _ in 0..12 {
            select! {
                recv(channels[0].1) -> message => note(message.unwrap()),
                recv(channels[1].1) -> message => note(message.unwrap()),
                default(Duration::from_millis(1)) => note(99),
            }
        }
    };
    let send = |index: usize| {
        sleep(Duration::from_millis(index as u64 / 2));
        let deadline = sim::now() + Duration::from_millis(2);
        _ = channels[index % 2].0.send_deadline(index, deadline);
        blocking(|| note(10 + index));
        par::for_each(0..40, |item| note(100 + item));
    };
    join(receive, || in_threads(6, send));
    log.into_inner()
}

#[test]
fn the_same_seed_gives_the_same_run_and_others_differ() {
    let run_all = || Vec::from_iter((0..30).map(|seed| sim::run(seed, busy_program)));
    let (first, second) = watchdog(|| {
        std::thread::scope(|scope| {
            let other = scope.spawn(run_all);
            (run_all(), other.join().unwrap())
        })
    });
    assert!(first == second);
    assert_eq!(HashSet::<_>::from_iter(first).len(), 30);
}

#[test]
fn every_order_of_three_threads_and_of_two_branches_is_reached() {
    let program = || {
        let (threads, branches) = (Log::new(), Log::new());
        in_threads(3, |index| threads.push(index));
        join(|| branches.push('a'), || branches.push('b'));
        (threads.entries(), branches.entries())
    };
    let orders =
        watchdog(|| HashSet::<_>::from_iter((0..1000).map(|seed| sim::run(seed, program))));
    assert_eq!(orders.len(), 6 * 2);
}

#[test]
fn every_thread_runs_on_one_kernel_thread() {
    let here = || std::thread::current().id();
    watchdog(|| {
        sim::run(1, || {
            let first = here();
            in_threads(8, |_| {
                assert_eq!(join(here, || blocking(here)), (first, first))
            });
        });
    });
}

#[test]
fn a_run_waits_for_detached_threads() {
    let done = Flag::new();
    let flag = done.clone();
    watchdog(|| {
        sim::run(1, || {
            drop(spawn(move || (sleep(Duration::from_hours(1)), flag.set())))
        })
    });
    assert!(done.is_set());
}

#[test]
fn exploring_tries_each_seed_once() {
    let runs = Mutex::new(0);
    watchdog(|| sim::explore(RUNS, || *runs.lock() += 1)).unwrap();
    assert_eq!(runs.into_inner(), RUNS);
}

#[test]
fn a_green_thread_gets_the_same_run() {
    on_workers(2, |runtime| {
        let run = || sim::run(5, busy_program);
        assert!(runtime.run(run) == run());
    });
}
