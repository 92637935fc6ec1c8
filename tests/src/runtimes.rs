//! Runs one test body on several runtimes, and checks each for leaks.

use std::io;
use std::panic::{self, AssertUnwindSafe};
use std::sync::OnceLock;

use greenfork::{Policy, Runtime};

use crate::message_of;
use crate::watchdog::watchdog_describing;

/// Every scheduling policy.
pub const POLICIES: [Policy; 3] = [Policy::WorkStealing, Policy::RoundRobin, Policy::Mlfq];

/// Runs `test` in sequential mode, then on 1, 2 and 8 workers. See [`on_runtime`].
pub fn on_each_runtime(test: impl Fn(&Runtime)) {
    on_sequential(&test);
    for workers in [1, 2, 8] {
        on_workers(workers, &test);
    }
}

/// Runs `test` under each policy, on 1 and on 4 workers. See [`on_runtime`].
pub fn on_each_policy(test: impl Fn(&Runtime)) {
    for policy in POLICIES {
        for workers in [1, 4] {
            let runtime = Runtime::builder().workers(workers).policy(policy).build();
            on_runtime(&format!("{policy:?}, {workers} workers"), runtime, &test);
        }
    }
}

/// Runs `test` as [`on_each_policy`] does, then under each policy with migration.
///
/// # Safety
///
/// The green threads of `test` must keep the contract of `migrate_threads`: they hold nothing that
/// belongs to a kernel thread across a suspension.
pub unsafe fn on_each_scheduler(test: impl Fn(&Runtime)) {
    on_each_policy(&test);
    for policy in POLICIES {
        let builder = Runtime::builder().workers(4).policy(policy);
        // SAFETY: only `test` runs on this runtime, and the caller vouches for it.
        let runtime = unsafe { builder.migrate_threads() }.build();
        on_runtime(&format!("{policy:?}, migration"), runtime, &test);
    }
}

/// Runs `test` in sequential mode. See [`on_runtime`].
pub fn on_sequential(test: impl FnOnce(&Runtime)) {
    on_runtime("sequential mode", Runtime::sequential(), test);
}

/// Runs `test` on so many workers. See [`on_runtime`].
pub fn on_workers(workers: usize, test: impl FnOnce(&Runtime)) {
    let runtime = Runtime::builder().workers(workers).build();
    on_runtime(&format!("{workers} workers"), runtime, test);
}

/// Runs `test` under a watchdog that dumps the runtime, then checks that the runtime shuts down
/// cleanly and that every thread it spawned has finished. `label` names the runtime in a failure.
pub fn on_runtime(label: &str, runtime: io::Result<Runtime>, test: impl FnOnce(&Runtime)) {
    let runtime = runtime.unwrap_or_else(|error| panic!("cannot build {label}: {error}"));
    let handle = runtime.handle();
    // A failed test often leaves threads that never end, and the hang must not hide the failure.
    let failure = OnceLock::new();
    let describe = || {
        let failure = failure.get().map_or("", String::as_str);
        format!("on {label} {failure}\n{}", handle.dump())
    };
    watchdog_describing(describe, || {
        println!("on {label}");
        if let Err(payload) = panic::catch_unwind(AssertUnwindSafe(|| test(&runtime))) {
            failure.get_or_init(|| format!("after the panic: {}", message_of(&*payload)));
            drop(runtime);
            panic::resume_unwind(payload);
        }
        if let Err(stalled) = runtime.shutdown() {
            panic!("on {label}: {stalled}");
        }
        let stats = handle.stats();
        assert_eq!(stats.spawned, stats.finished, "threads leaked on {label}");
    });
}
