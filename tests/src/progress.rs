//! Orders threads by their progress, using none of the runtime's own blocking primitives.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

/// Computes for a while without any runtime call.
pub fn burn(duration: Duration) {
    let start = Instant::now();
    while start.elapsed() < duration {
        std::hint::spin_loop();
    }
}

/// Waits for `condition`, letting other green threads have the worker.
pub fn yield_until(condition: impl FnMut() -> bool) {
    poll(condition, greenfork::yield_now);
}

/// Waits for `condition` without any call into the runtime, as a long computation would: the
/// worker stays taken.
pub fn spin_until(condition: impl FnMut() -> bool) {
    poll(condition, std::hint::spin_loop);
}

/// Naps now and then, since tests have more workers than cores. A nap is better than
/// `sched_yield`, after which a busy machine takes long to come back.
fn poll(mut condition: impl FnMut() -> bool, pause: fn()) {
    for attempt in 1_u64.. {
        if condition() {
            return;
        }
        pause();
        if attempt.is_multiple_of(64) {
            std::thread::sleep(Duration::from_micros(20));
        }
    }
}

/// Says that something has happened. Clones share the state.
#[derive(Clone, Debug, Default)]
pub struct Flag(Arc<AtomicBool>);

impl Flag {
    /// A flag that is not set.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the flag for good.
    pub fn set(&self) {
        self.0.store(true, SeqCst);
    }

    /// Whether the flag is set.
    pub fn is_set(&self) -> bool {
        self.0.load(SeqCst)
    }

    /// Waits for the flag with [`yield_until`].
    pub fn yield_until_set(&self) {
        yield_until(|| self.is_set());
    }

    /// Waits for the flag with [`spin_until`].
    pub fn spin_until_set(&self) {
        spin_until(|| self.is_set());
    }
}

/// Says how often something has happened. Clones share the count.
#[derive(Clone, Debug, Default)]
pub struct Counter(Arc<AtomicUsize>);

impl Counter {
    /// A counter at zero.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds one and returns the new count.
    pub fn increment(&self) -> usize {
        self.0.fetch_add(1, SeqCst) + 1
    }

    /// The count.
    pub fn get(&self) -> usize {
        self.0.load(SeqCst)
    }

    /// Keeps the worker until `parties` threads have come here, so it returns only if they all run
    /// at the same time.
    pub fn meet(&self, parties: usize) {
        self.increment();
        spin_until(|| self.get() >= parties);
    }
}

/// Says in what order things have happened. Clones share the entries.
#[derive(Clone, Debug)]
pub struct Log<T>(Arc<Mutex<Vec<T>>>);

impl<T: Clone> Log<T> {
    /// An empty log.
    pub fn new() -> Self {
        Self(Arc::default())
    }

    /// Appends an entry.
    pub fn push(&self, entry: T) {
        self.0.lock().unwrap().push(entry);
    }

    /// The entries so far, oldest first.
    pub fn entries(&self) -> Vec<T> {
        self.0.lock().unwrap().clone()
    }
}

impl<T: Clone> Default for Log<T> {
    fn default() -> Self {
        Self::new()
    }
}
