//! Locks of other libraries, which the child of a `fork` may have inherited held.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use crate::sys::{lock::Mutex, process_fork::PerProcess};

/// Around the lock on the loader's list of objects.
pub(super) static LOADER: Guard = Guard::new();

/// Goes around each of this crate's uses of such a lock.
pub(super) struct Guard {
    turn: PerProcess<Mutex<()>>,
    /// Whoever has the turn finds it set only if it was inherited so.
    is_in_use: AtomicBool,
}

impl Guard {
    pub(super) const fn new() -> Self {
        Self {
            turn: PerProcess::new(Mutex::default),
            is_in_use: AtomicBool::new(false),
        }
    }

    /// Calls `use_it`, unless this process was forked during such a call.
    pub(super) fn enter<R>(&self, use_it: impl FnOnce() -> R) -> Option<R> {
        let _turn = self.turn.lock();
        if self.is_in_use.swap(true, SeqCst) {
            return None;
        }
        let result = use_it();
        self.is_in_use.store(false, SeqCst);
        Some(result)
    }
}
