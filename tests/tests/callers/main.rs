//! A plain OS thread runs its own `join` or loop, with the help of the global runtime.

mod helping;
mod identity;
mod lifecycle;
mod slots;
mod waiting;

use greenfork::Runtime;
use greenfork_tests::{in_child_process, watchdog};

/// Runs `test` on an OS thread, in a process whose global runtime has `worker_count` workers.
fn with_global_workers(worker_count: usize, test: impl FnOnce()) {
    in_child_process(|| {
        Runtime::builder()
            .workers(worker_count)
            .build_global()
            .unwrap();
        watchdog(test);
    });
}

/// Calls `call` often enough that its site is expected to be too short to share.
fn train_as_short(call: impl Fn()) {
    for _ in 0..200 {
        call();
    }
}
