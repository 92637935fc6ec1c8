//! Code that needs its kernel thread to itself: `exclusive`, and cooperative runtimes.

mod cooperative;
mod deadlock;
mod forks;
mod keeping;
mod waits;

use std::time::{Duration, Instant};

use greenfork::{JoinHandle, Runtime, current_worker, spawn};
use greenfork_tests::*;

const SLICE: Duration = Duration::from_micros(100);

fn on_short_slices(workers: usize, test: impl FnOnce(&Runtime)) {
    let runtime = Runtime::builder().workers(workers).time_slice(SLICE);
    on_runtime("short slices", runtime.build(), test);
}

/// Repeats `step` for as long as many short slices last.
fn for_many_slices(mut step: impl FnMut()) {
    let start = Instant::now();
    while start.elapsed() < SLICE * 100 {
        step();
    }
}

/// Spawns `body`, and returns once it has started on the caller's worker and given way. Any other
/// worker is kept busy meanwhile, so the runtime has two at most.
fn spawn_neighbour<T: Send + 'static>(body: impl FnOnce() -> T + Send + 'static) -> JoinHandle<T> {
    let (home, started) = (current_worker(), Flag::new());
    let holder = (greenfork::worker_count() > 1).then(|| {
        let (held, started) = (Flag::new(), started.clone());
        let holding = held.clone();
        let holder = spawn(move || {
            holding.set();
            started.spin_until_set();
        });
        held.spin_until_set();
        holder
    });
    let starting = started.clone();
    let neighbour = spawn(move || {
        assert_eq!(current_worker(), home);
        starting.set();
        body()
    });
    started.yield_until_set();
    holder.into_iter().for_each(|holder| holder.join().unwrap());
    neighbour
}

/// Spawns `body`, and keeps the caller's worker until another has started it.
fn spawn_elsewhere<T: Send + 'static>(body: impl FnOnce() -> T + Send + 'static) -> JoinHandle<T> {
    let started = Flag::new();
    let starting = started.clone();
    let thread = spawn(move || {
        starting.set();
        body()
    });
    started.spin_until_set();
    thread
}

/// How many threads of `runtime` wait for `what`.
fn waiting_for(runtime: &greenfork::Handle, what: &str) -> usize {
    let dump = runtime.dump();
    let waits = dump.threads().iter().map(|thread| thread.waits_for());
    waits.filter(|&wait| wait == Some(what)).count()
}
