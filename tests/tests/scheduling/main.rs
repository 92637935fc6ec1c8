//! Time slices, policies, priorities, migration and the dump.

mod backtraces;
mod dump;
mod migration;
mod origins;
mod placement;
mod policies;
mod priorities;
mod searching;
mod slices;

use std::sync::Mutex;
use std::time::Duration;

use greenfork::{Policy, Runtime, checkpoint};
use greenfork_tests::{burn, on_runtime};

/// Short, so that tests see many slices.
const SLICE: Duration = Duration::from_micros(500);

/// Runs `test` on one worker with short slices, where order is the policy's alone.
fn on_one_worker(policy: Policy, test: impl FnOnce(&Runtime)) {
    let runtime = Runtime::builder()
        .workers(1)
        .policy(policy)
        .time_slice(SLICE)
        .build();
    on_runtime(&format!("{policy:?}, 1 worker"), runtime, test);
}

/// Computes until `condition` holds, giving way only when its slice is over.
fn compute_until(mut condition: impl FnMut() -> bool) {
    while !condition() {
        checkpoint();
    }
}

/// Records which thread had each turn on a single worker. Turns are the tests' clock: unlike
/// time, their order does not change when the machine is busy.
#[derive(Default)]
struct Turns(Mutex<Vec<usize>>);

impl Turns {
    /// Notes that `thread` is running, and returns how many turns there have been in all.
    fn note(&self, thread: usize) -> usize {
        let mut turns = self.0.lock().unwrap();
        if turns.last() != Some(&thread) {
            turns.push(thread);
        }
        turns.len()
    }

    fn order(&self) -> Vec<usize> {
        self.0.lock().unwrap().clone()
    }

    fn taken_by(&self, thread: usize) -> usize {
        self.0
            .lock()
            .unwrap()
            .iter()
            .filter(|&&taker| taker == thread)
            .count()
    }
}
