//! Rayon's calls inside `greenfork::exclusive`, where no other thread can start on the worker.

use greenfork::exclusive;
use greenfork_tests::{Counter, watchdog};
use rayon::prelude::*;
use rayon::{ThreadPoolBuilder, Yield};

#[test]
fn nested_scopes_and_loops_end() {
    for threads in [1, 2] {
        let pool = ThreadPoolBuilder::new()
            .num_threads(threads)
            .build()
            .unwrap();
        let jobs = Counter::new();
        let work = || {
            rayon::scope(|outer| {
                rayon::scope_fifo(|inner| {
                    inner.spawn_fifo(|_| _ = jobs.increment());
                    outer.spawn(|_| _ = jobs.increment());
                });
            });
            (0..1000).into_par_iter().sum::<u32>()
        };
        assert_eq!(watchdog(|| pool.install(|| exclusive(work))), 499_500);
        assert_eq!(jobs.get(), 2);
    }
}

#[test]
fn a_yield_runs_nothing() {
    let pool = ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    let jobs = Counter::new();
    let work = |scope: &rayon::Scope<'_>| {
        let counted = jobs.clone();
        scope.spawn(move |_| _ = counted.increment());
        exclusive(|| (rayon::yield_now(), jobs.get()))
    };
    assert_eq!(watchdog(|| pool.scope(work)), (Some(Yield::Idle), 0));
    assert_eq!(jobs.get(), 1);
}
