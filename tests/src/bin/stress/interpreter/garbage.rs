//! Destructors that wait, deferred through the process's epoch collector.
//!
//! Whoever pins the collector may run them. If the scheduler did, they would wait inside it.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;

use greenfork::sync::Mutex;

use super::exclusive;
use crate::ledger::Ticket;
use crate::program::Pause;
use crate::verdict::check;

/// The collector runs garbage at one pin in so many.
const PINS_PER_COLLECTION: usize = 128;

thread_local! {
    /// How many threads are in [`defer`] on this kernel thread.
    static DEFERRING: Cell<usize> = const { Cell::new(0) };
}

/// The garbage of one program.
#[derive(Default)]
pub(super) struct Garbage {
    /// Each destructor has a clone until it has run, and holds the lock across its pause.
    lock: Arc<Mutex<()>>,
}

impl Garbage {
    /// Defers a destructor that takes `farewell`, and runs some that were deferred earlier.
    pub(super) fn retire(&self, farewell: Pause, migrates: bool) {
        let (lock, ticket) = (self.lock.clone(), Ticket::issue(false));
        let destructor = move || {
            ticket.punch();
            check!(
                is_deferring() || greenfork::current_worker().is_none(),
                "the runtime ran a deferred destructor"
            );
            // An unwind would leak the garbage behind this. A cancellation comes again later.
            drop(panic::catch_unwind(AssertUnwindSafe(|| {
                let _guard = lock.lock();
                farewell.take();
            })));
            drop((ticket, lock));
        };
        if migrates {
            // A pin belongs to its kernel thread.
            exclusive::keep(|| defer(destructor));
        } else {
            defer(destructor);
        }
    }

    /// Runs some destructors on this plain OS thread, and tells whether none is left.
    pub(super) fn collect(&self) -> bool {
        crossbeam_epoch::pin().flush();
        Arc::strong_count(&self.lock) == 1
    }
}

// The functions below use thread-locals, so migration forbids inlining them.

#[inline(never)]
fn defer(destructor: impl FnOnce() + Send + 'static) {
    DEFERRING.set(DEFERRING.get() + 1);
    // Brings the next collection nearer, so that it would fall to a stray pin.
    (0..fastrand::usize(..PINS_PER_COLLECTION)).for_each(|_| drop(crossbeam_epoch::pin()));
    let guard = crossbeam_epoch::pin();
    guard.defer(destructor);
    guard.flush();
    DEFERRING.set(DEFERRING.get() - 1);
}

#[inline(never)]
fn is_deferring() -> bool {
    DEFERRING.get() > 0
}
