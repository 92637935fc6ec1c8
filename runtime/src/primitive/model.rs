//! What the loom models share.
//!
//! A lost wake-up shows as a deadlock, and a missing ordering as a race on a [`Plain`] value.

use std::fmt::Debug;
use std::sync::{Arc, Mutex};

/// Runs `scenario` under every schedule with at most that many preemptions, or as many as
/// `LOOM_MAX_PREEMPTIONS` says.
pub(crate) fn check(preemptions: usize, scenario: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound.get_or_insert(preemptions);
    builder.check(scenario);
}

/// As [`check`], for a race that must end in each of `endings` under some schedule, and never
/// otherwise. So a model cannot pass by failing to reach the race.
pub(crate) fn check_endings<T: Debug + PartialEq + Send + Sync + 'static>(
    preemptions: usize,
    endings: &'static [T],
    scenario: impl Fn() -> T + Send + Sync + 'static,
) {
    let unseen: Arc<Mutex<Vec<&T>>> = Arc::new(Mutex::new(endings.iter().collect()));
    let shared = unseen.clone();
    check(preemptions, move || {
        let ending = scenario();
        assert!(endings.contains(&ending), "a schedule ends in {ending:?}");
        shared.lock().unwrap().retain(|&other| *other != ending);
    });
    let unseen = unseen.lock().unwrap();
    assert!(unseen.is_empty(), "no schedule ends in {unseen:?}");
}

/// As [`check_endings`], for a scenario that builds a pool. Unoptimised, that outgrows the stack that
/// loom gives its first thread.
pub(crate) fn check_endings_on_large_stack<T: Debug + PartialEq + Send + Sync + 'static>(
    preemptions: usize,
    endings: &'static [T],
    scenario: impl Fn() -> T + Copy + Send + Sync + 'static,
) {
    check_endings(preemptions, endings, move || {
        let builder = loom::thread::Builder::new().stack_size(1 << 16);
        builder.spawn(scenario).unwrap().join().unwrap()
    });
}

/// Starts a modelled thread on a share of `world`.
pub(crate) fn spawn<W: 'static, T: 'static>(
    world: &Arc<W>,
    run: impl FnOnce(&W) -> T + 'static,
) -> loom::thread::JoinHandle<T> {
    let world = world.clone();
    loom::thread::spawn(move || run(&world))
}

/// A count in ordinary memory. The model fails unless the code under test orders its uses.
#[derive(Default)]
pub(crate) struct Plain(loom::cell::Cell<usize>);

// SAFETY: loom runs one thread at a time, and panics at an access that would be a race.
unsafe impl Sync for Plain {}

impl Plain {
    pub(crate) fn get(&self) -> usize {
        self.0.get()
    }

    pub(crate) fn increment(&self) {
        self.0.set(self.0.get() + 1);
    }
}
