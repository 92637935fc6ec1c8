//! Locks, condition variables, semaphores, barriers, one-time cells and scratch pools.

mod barrier;
mod condvar;
mod deadlock;
mod lazy;
mod mutex;
mod once;
mod rwlock;
mod scratch;
mod semaphore;

use std::time::Duration;

use greenfork::{Runtime, Scope, ScopedJoinHandle, Thread, ThreadState};
use greenfork_tests::{on_workers, yield_until};

/// A timeout that is meant to run out.
const SHORT: Duration = Duration::from_millis(5);
/// A timeout that is meant not to.
const LONG: Duration = Duration::from_secs(3600);

/// Runs `test` as a green thread of each kind of runtime.
fn in_each_runtime(test: impl Fn(&Runtime) + Sync) {
    greenfork_tests::on_each_runtime(|runtime| runtime.run(|| test(runtime)));
}

/// Returns once `thread` is suspended in a wait for `what`.
fn until_waiting(runtime: &Runtime, thread: &Thread, what: &str) {
    yield_until(|| {
        runtime.dump().threads().iter().any(|info| {
            info.id() == thread.id()
                && info.state() == ThreadState::Waiting
                && info.waits_for() == Some(what)
        })
    });
}

/// Spawns `body`, and returns once it waits for `what`.
fn spawn_waiting<'scope, T: Send + 'scope>(
    runtime: &Runtime,
    scope: &'scope Scope<'scope, '_>,
    what: &str,
    body: impl FnOnce() -> T + Send + 'scope,
) -> ScopedJoinHandle<'scope, T> {
    let handle = scope.spawn(body);
    until_waiting(runtime, handle.thread(), what);
    handle
}

fn cancel_and_join<T>(handle: ScopedJoinHandle<'_, T>) {
    handle.thread().cancel();
    assert!(handle.join().is_err_and(|error| error.is_cancelled()));
}

/// Runs `body` on `count` green threads at once, each with its index.
fn on_threads(count: usize, body: impl Fn(usize) + Sync) {
    let body = &body;
    greenfork::scope(|s| {
        for index in 0..count {
            s.spawn(move || body(index));
        }
    });
}

/// How many threads [`on_mixed_threads`] runs.
const MIXED: usize = 8;

/// Runs `body` at once on two OS threads, and on three green threads in each of two runtimes.
fn on_mixed_threads(body: impl Fn(usize) + Sync) {
    on_workers(1, |first| {
        on_workers(2, |second| {
            std::thread::scope(|s| {
                s.spawn(|| body(0));
                s.spawn(|| body(1));
                s.spawn(|| first.run(|| on_threads(3, |index| body(2 + index))));
                second.run(|| on_threads(3, |index| body(5 + index)));
            });
        });
    });
}
