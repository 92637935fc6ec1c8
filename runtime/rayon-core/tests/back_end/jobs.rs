//! Spawned jobs: their order, their cost and their ends.

use std::sync::mpsc;

use greenfork_tests::{ChildProcess, Counter, DropCounter, Log, fail, panic_message_of, watchdog};
use rayon::ThreadPoolBuilder;

use crate::{on_each_pool, pool};

#[test]
fn a_long_run_of_scoped_jobs_keeps_its_order() {
    watchdog(|| {
        let (pool, lifo, fifo) = (pool(1), &Log::new(), &Log::new());
        pool.scope(|scope| (0..40_000).for_each(|job| scope.spawn(move |_| lifo.push(job))));
        pool.scope_fifo(|scope| {
            (0..40_000).for_each(|job| scope.spawn_fifo(move |_| fifo.push(job)));
        });
        assert!(lifo.entries().into_iter().eq((0..40_000).rev()));
        assert!(fifo.entries().into_iter().eq(0..40_000));
    });
}

#[test]
#[allow(deprecated)]
fn breadth_first_starts_jobs_oldest_first() {
    watchdog(|| {
        let pool = ThreadPoolBuilder::new()
            .num_threads(1)
            .breadth_first()
            .build();
        let log = &Log::new();
        pool.unwrap()
            .scope(|scope| (0..3).for_each(|job| scope.spawn(move |_| log.push(job))));
        assert_eq!(log.entries(), [0, 1, 2]);
    });
}

#[test]
fn queued_jobs_hold_no_stack() {
    watchdog(|| {
        // A stack each would take more address space than there is.
        let pool = ThreadPoolBuilder::new()
            .num_threads(1)
            .stack_size(1 << 30)
            .build();
        let ran = Counter::new();
        pool.unwrap()
            .scope(|scope| (0..200_000).for_each(|_| scope.spawn(|_| _ = ran.increment())));
        assert_eq!(ran.get(), 200_000);
    });
}

#[test]
fn a_scope_runs_and_drops_every_job_though_all_panic() {
    on_each_pool(|pool| {
        let (drops, ran) = (DropCounter::new(), &Counter::new());
        let message = panic_message_of(|| {
            pool.scope(|scope| {
                for value in (0..500).map(|_| drops.value()) {
                    scope.spawn(move |_| {
                        let _owned = value;
                        ran.increment();
                        fail("job");
                    });
                }
            });
        });
        assert_eq!((&*message, ran.get()), ("job", 500));
        drops.assert_all_dropped();
    });
}

#[test]
fn jobs_are_spread_over_every_worker() {
    on_each_pool(|pool| {
        let (workers, met) = (pool.current_num_threads(), Counter::new());
        pool.scope(|scope| (0..workers).for_each(|_| scope.spawn(|_| met.meet(workers))));
        assert_eq!(met.get(), workers);
    });
}

#[test]
fn a_scope_does_not_wait_for_a_detached_job_that_waits_for_it() {
    on_each_pool(|pool| {
        let (sender, receiver) = greenfork::sync::channel::bounded(1);
        let (report, reports) = mpsc::channel();
        pool.install(|| {
            rayon::scope(|scope| {
                scope.spawn(|_| ());
                rayon::spawn(move || report.send(receiver.recv()).unwrap());
            });
            sender.send(7).unwrap();
        });
        assert_eq!(reports.recv().unwrap().unwrap(), 7);
    });
}

#[test]
fn a_detached_panic_with_no_handler_aborts() {
    let outcome = ChildProcess::new().run(|| {
        rayon::spawn(|| fail("detached"));
        loop {
            std::thread::park();
        }
    });
    outcome.assert_printed("no `panic_handler`; aborting");
}
