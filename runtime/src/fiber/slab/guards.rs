//! Longer guards, for C.
//!
//! Rust touches each page of a large frame in order, so it cannot miss a guard. Most C is built without
//! that, and its frames can reach far below the end of a stack.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use crate::sys::memory::is_address_space_free;

/// Each takes two of the process's mappings.
const MOST_VAST_GUARDS: usize = 4096;
/// The others are this long. Each page costs time as a stack is made and freed.
const LONG_GUARD: usize = 64 << 10;

static ARE_LONG: AtomicBool = AtomicBool::new(false);
static VAST_GUARDS: AtomicUsize = AtomicUsize::new(0);

/// Applies to the stacks of the workers that are made from now on.
#[cfg_attr(not(feature = "internals"), allow(dead_code))]
pub(crate) fn lengthen() {
    ARE_LONG.store(true, Relaxed);
}

/// How much longer than usual the guard of every stack is.
pub(super) fn extra_len() -> usize {
    usize::from(ARE_LONG.load(Relaxed)) * LONG_GUARD
}

/// The right to a number of guards that no frame in use is likely to skip.
pub(super) struct VastGuards(usize);

impl VastGuards {
    pub(super) const LEN: usize = 256 << 20;

    pub(super) fn take(count: usize) -> Option<Self> {
        if !ARE_LONG.load(Relaxed) || !is_address_space_free() {
            return None;
        }
        // Some kernels have only 39 bits of address space. They put these bytes at the top of it.
        // SAFETY: it has no preconditions.
        let top = unsafe { libc::getauxval(libc::AT_RANDOM) } as usize;
        let most = MOST_VAST_GUARDS.min(top / 16 / Self::LEN);
        let add = |taken: usize| Some(taken + count).filter(|&sum| sum <= most);
        let is_granted = VAST_GUARDS.try_update(Relaxed, Relaxed, add).is_ok();
        is_granted.then(|| Self(count))
    }
}

impl Drop for VastGuards {
    fn drop(&mut self) {
        VAST_GUARDS.fetch_sub(self.0, Relaxed);
    }
}
