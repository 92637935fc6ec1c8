//! Where the user's destructors run, and where they do not.

use std::cell::Cell;
use std::time::Duration;

use greenfork_tests::{Counter, DropCounter, Log, OnDrop, in_child_process, watchdog};
use rayon::ThreadPoolBuilder;

use crate::pool;

/// Enough jobs to make a deque grow and shrink.
const JOBS: usize = 3_000;

fn run_a_scope_of_jobs() {
    let ran = Counter::new();
    rayon::scope(|scope| (0..JOBS).for_each(|_| scope.spawn(|_| _ = ran.increment())));
    assert_eq!(ran.get(), JOBS);
}

/// Leaves `closure` with the epoch collector while jobs are queued and stolen, and checks that it
/// runs only where this test enters the collector.
fn check_deferred(closure: fn()) {
    const ROUNDS: usize = 150;
    thread_local!(static COLLECTING: Cell<bool> = const { Cell::new(false) });

    for workers in [1, 3] {
        let asked_for = Log::new();
        let collect = |guard: crossbeam_epoch::Guard| {
            COLLECTING.set(true);
            guard.flush();
            COLLECTING.set(false);
        };
        let pin = || {
            COLLECTING.set(true);
            let guard = crossbeam_epoch::pin();
            COLLECTING.set(false);
            guard
        };
        pool(workers).install(|| {
            for _ in 0..ROUNDS {
                let (guard, asked_for) = (pin(), asked_for.clone());
                guard.defer(move || {
                    let is_asked_for = COLLECTING.replace(false);
                    asked_for.push(is_asked_for);
                    closure();
                    COLLECTING.set(is_asked_for);
                });
                collect(guard);
                run_a_scope_of_jobs();
            }
            while asked_for.entries().len() < ROUNDS {
                collect(pin());
            }
        });
        assert_eq!(asked_for.entries(), [true; ROUNDS]);
    }
}

#[test]
fn queueing_jobs_runs_no_deferred_closure_that_waits() {
    in_child_process(|| check_deferred(|| greenfork::sleep(Duration::from_micros(10))));
}

#[test]
fn queueing_jobs_runs_no_deferred_closure_that_uses_rayon() {
    in_child_process(|| check_deferred(run_a_scope_of_jobs));
}

#[test]
fn the_destructors_of_jobs_and_of_their_panics_can_wait_and_use_rayon() {
    crate::on_each_pool(|pool| {
        let ended = Counter::new();
        let busy_value = || {
            let ended = ended.clone();
            OnDrop::new(move || {
                greenfork::sleep(Duration::from_micros(10));
                rayon::scope(|scope| scope.spawn(|_| _ = ended.increment()));
            })
        };
        let panicked = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            pool.scope(|scope| {
                for (owned, payload) in (0..50).map(|_| (busy_value(), busy_value())) {
                    scope.spawn(move |_| {
                        let _owned = owned;
                        std::panic::resume_unwind(Box::new(payload))
                    });
                }
            });
        }));
        assert_eq!(ended.get(), 99);
        pool.install(|| drop(panicked));
        assert_eq!(ended.get(), 100);
    });
}

greenfork::green_local! {
    static ON_EXIT: Cell<Option<OnDrop<Box<dyn FnOnce()>>>> = Cell::new(None);
}

fn at_green_exit(action: impl FnOnce() + 'static) {
    ON_EXIT.with(|slot| slot.set(Some(OnDrop::new(Box::new(action)))));
}

#[test]
fn the_green_locals_of_a_handler_are_dropped_on_its_worker() {
    watchdog(|| {
        let log = Log::new();
        let dropped_on = log.clone();
        let keep_local = move |_| {
            let dropped_on = dropped_on.clone();
            at_green_exit(move || {
                greenfork::sleep(Duration::from_millis(1));
                dropped_on.push(rayon::current_thread_index());
            });
        };
        let builder = ThreadPoolBuilder::new().num_threads(2);
        let builder = builder.start_handler(keep_local);
        builder.build_scoped(|worker| worker.run(), |_| ()).unwrap();
        let mut workers = log.entries();
        workers.sort();
        assert_eq!(workers, [Some(0), Some(1)]);
    });
}

#[test]
fn the_green_locals_of_a_lender_are_dropped_when_it_exits() {
    watchdog(|| {
        let drops = DropCounter::new();
        let value = drops.value();
        let lender = std::thread::spawn(|| {
            let builder = ThreadPoolBuilder::new().num_threads(1);
            let _pool = builder.use_current_thread().build().unwrap();
            at_green_exit(|| drop(value));
        });
        lender.join().unwrap();
        drops.assert_all_dropped();
    });
}
