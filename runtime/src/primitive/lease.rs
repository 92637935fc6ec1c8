//! Taking something away from a kernel thread that uses it too often to lock it.
//!
//! The *holder* pays for no fence, as the *taker* has a heavy barrier:
//!
//! ```text
//! holder                          taker, under a lock
//!   in use = true                   in doubt = true
//!   light barrier                   heavy barrier
//!   in doubt? take the lock,        in use? in doubt = false
//!     and look again                otherwise it is taken
//! ```
//!
//! At least one sees the other's store. A holder that sees a doubt learns the outcome under the lock.

#![allow(dead_code, unreachable_pub, reason = "`internals` exports it")]

use super::atomic::{AtomicBool, Ordering};
use crate::sys::barrier;

/// All-zero bytes are one that is held, and not in use.
#[derive(Debug, Default)]
pub struct Lease {
    is_in_use: AtomicBool,
    is_in_doubt: AtomicBool,
}

impl Lease {
    /// The holder begins or ends a use, and learns whether one had begun. Its signal handlers may too.
    #[inline(always)]
    pub fn set_in_use(&self, is_in_use: bool) -> bool {
        let was_in_use = self.is_in_use.load(Ordering::Relaxed);
        self.is_in_use.store(is_in_use, Ordering::Release);
        barrier::light();
        was_in_use
    }

    /// It may be out of date, unless the holder asks.
    #[inline(always)]
    pub fn is_in_use(&self) -> bool {
        self.is_in_use.load(Ordering::Relaxed)
    }

    /// Whether it may have been taken. If not, it cannot be before this use ends. Under the taker's
    /// lock, the answer is certain.
    #[inline(always)]
    pub fn is_in_doubt(&self) -> bool {
        self.is_in_doubt.load(Ordering::Relaxed)
    }

    /// The holder lets it go, once no taker can reach it.
    pub fn give_up(&self) {
        self.is_in_doubt.store(true, Ordering::Relaxed);
    }

    /// The holder has it back, or the taker returns it under its lock.
    pub fn renew(&self) {
        self.is_in_doubt.store(false, Ordering::Relaxed);
    }

    /// Takes it unless it is in use, and tells whether it did. Where there is no heavy barrier, it
    /// takes a holder that `is_off_core`, as that has passed a fence in the kernel.
    pub fn try_take(&self, is_off_core: impl FnOnce() -> bool) -> bool {
        self.is_in_doubt.store(true, Ordering::Relaxed);
        let is_ordered = barrier::request().is_ready() && barrier::heavy() || {
            super::atomic::fence(Ordering::SeqCst);
            is_off_core()
        };
        let is_taken = is_ordered && !self.is_in_use.load(Ordering::Acquire);
        self.is_in_doubt.store(is_taken, Ordering::Relaxed);
        is_taken
    }
}

#[cfg(all(test, greenfork_loom))]
mod model {
    use std::sync::Arc;

    use super::Lease;
    use crate::primitive::Mutex;
    use crate::primitive::model::{self, Plain};

    #[test]
    fn the_holder_and_the_taker_never_use_it_at_once() {
        model::check_endings(4, &[(0, true), (1, true), (2, true), (2, false)], || {
            let world = Arc::new((Lease::default(), Mutex::new(()), Plain::default()));
            let taker = model::spawn(&world, |(lease, lock, value)| {
                let _locked = lock.lock();
                lease
                    .try_take(|| false)
                    .then(|| value.increment())
                    .is_some()
            });
            let (lease, lock, value) = &*world;
            let use_once = || {
                lease.set_in_use(true);
                let is_lost = lease.is_in_doubt() && {
                    let _locked = lock.lock();
                    lease.is_in_doubt()
                };
                let has_used = (!is_lost).then(|| value.increment()).is_some();
                lease.set_in_use(false);
                usize::from(has_used)
            };
            (use_once() + use_once(), taker.join().unwrap())
        });
    }
}
