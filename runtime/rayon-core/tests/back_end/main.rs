//! What the back end promises beyond the published test suites, which `scripts/test-rayon` runs.

mod absent_workers;
mod blocking;
mod destructors;
mod exclusive;
mod jobs;
mod lender;
mod pools;
mod switching;

use greenfork_tests::watchdog;
use rayon::{ThreadPool, ThreadPoolBuilder};

fn pool(threads: usize) -> ThreadPool {
    ThreadPoolBuilder::new()
        .num_threads(threads)
        .build()
        .unwrap()
}

fn on_each_pool(test: impl Fn(&ThreadPool)) {
    for threads in [1, 2, 8] {
        watchdog(|| test(&pool(threads)));
    }
}
