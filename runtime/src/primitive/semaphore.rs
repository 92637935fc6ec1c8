//! The counting semaphore that kernel threads sleep on.

use std::time::Instant;

use super::atomic::{AtomicIsize, Ordering};
use super::const_fn;
use super::facade::{Monitor, yield_now};

/// A counting semaphore with no spurious returns. It starts with no permit.
///
/// Each waiter takes one from `balance`. A waiter that overdraws it sleeps until it can take one of
/// `wakeups`, and each post that repays an overdraft adds one there. A waiter that times out leaves
/// only by repaying an overdraft itself, so permits are neither lost nor made.
pub(crate) struct Semaphore {
    /// The spare permits, or minus the number of sleepers that no post has answered.
    balance: AtomicIsize,
    wakeups: Monitor,
}

impl Semaphore {
    const_fn! {
        pub(crate) const fn new() -> Self {
            Self {
                balance: AtomicIsize::new(0),
                wakeups: Monitor::new(),
            }
        }
    }

    /// Adds a permit. With no sleeper, that is one atomic addition.
    pub(crate) fn post(&self) {
        if self.balance.fetch_add(1, Ordering::Release) < 0 {
            *self.wakeups.lock() += 1;
            self.wakeups.notify_one();
        }
    }

    /// Takes a permit if there is one to spare.
    #[cfg(test)]
    pub(crate) fn try_wait(&self) -> bool {
        self.adjust(|balance| (balance > 0).then(|| balance - 1))
    }

    /// Takes a permit, sleeping until there is one.
    pub(crate) fn wait(&self) {
        if self.balance.fetch_sub(1, Ordering::Acquire) > 0 {
            return;
        }
        let mut wakeups = self.wakeups.lock();
        while *wakeups == 0 {
            wakeups = self.wakeups.wait(wakeups);
        }
        *wakeups -= 1;
    }

    /// Takes a permit, or returns `false` once `deadline` has passed.
    pub(crate) fn wait_until(&self, deadline: Instant) -> bool {
        if self.balance.fetch_sub(1, Ordering::Acquire) > 0 {
            return true;
        }
        let mut wakeups = self.wakeups.lock();
        while *wakeups == 0 {
            let timed_out: bool;
            (wakeups, timed_out) = self.wakeups.wait_until(wakeups, deadline);
            if timed_out && *wakeups == 0 {
                if self.adjust(|balance| (balance < 0).then(|| balance + 1)) {
                    return false;
                }
                // A post has answered this wait and is about to add the wake-up. Another waiter
                // may take that first, so look again rather than sleep without a deadline.
                drop(wakeups);
                yield_now();
                wakeups = self.wakeups.lock();
            }
        }
        *wakeups -= 1;
        true
    }

    fn adjust(&self, change: impl FnMut(isize) -> Option<isize>) -> bool {
        self.balance
            .try_update(Ordering::Acquire, Ordering::Relaxed, change)
            .is_ok()
    }
}

impl Default for Semaphore {
    fn default() -> Self {
        Self::new()
    }
}

#[cfg(all(test, not(greenfork_loom)))]
mod tests {
    use std::time::{Duration, Instant};

    use super::Semaphore;

    #[test]
    fn a_timed_out_wait_lasts_to_its_deadline_and_takes_nothing() {
        let semaphore = Semaphore::new();
        let deadline = Instant::now() + Duration::from_millis(5);
        assert!(!semaphore.wait_until(deadline));
        assert!(Instant::now() >= deadline);

        semaphore.post();
        semaphore.post();
        assert!(semaphore.wait_until(deadline));
        assert!(semaphore.try_wait());
        assert!(!semaphore.try_wait());
    }
}

#[cfg(all(test, greenfork_loom))]
mod model {
    use std::sync::Arc;
    use std::time::Instant;

    use super::Semaphore;
    use crate::primitive::model::{self, Plain};

    fn posted_by_another_thread(permits: usize) -> (Arc<Semaphore>, loom::thread::JoinHandle<()>) {
        let semaphore = Arc::new(Semaphore::new());
        let shared = semaphore.clone();
        let poster = loom::thread::spawn(move || (0..permits).for_each(|_| shared.post()));
        (semaphore, poster)
    }

    #[test]
    fn each_post_ends_one_wait() {
        loom::model(|| {
            let (semaphore, poster) = posted_by_another_thread(2);
            semaphore.wait();
            semaphore.wait();
            poster.join().unwrap();
            assert!(!semaphore.try_wait());
        });
    }

    #[test]
    fn a_wait_sees_what_came_before_the_post() {
        loom::model(|| {
            let world = Arc::new((Semaphore::new(), Plain::default()));
            let poster = model::spawn(&world, |(semaphore, value)| {
                value.increment();
                semaphore.post();
            });
            world.0.wait();
            assert_eq!(world.1.get(), 1);
            poster.join().unwrap();
        });
    }

    #[test]
    fn a_post_that_races_a_timeout_is_taken_or_kept() {
        loom::model(|| {
            let (semaphore, poster) = posted_by_another_thread(1);
            let taken = semaphore.wait_until(Instant::now());
            poster.join().unwrap();
            assert_ne!(taken, semaphore.try_wait());
            assert_eq!(*semaphore.wakeups.lock(), 0);
        });
    }
}
