//! Thread ids: unique in the process, never zero and never reused.

use std::cell::Cell;
use std::sync::atomic::{AtomicU64, Ordering};

const BLOCK: u64 = 1024;

#[cfg(not(greenfork_loom))]
static NEXT_BLOCK: AtomicU64 = AtomicU64::new(0);

// Ids choose locks in the waits-for graph, so each run of a model has to get the same ones.
#[cfg(greenfork_loom)]
loom::lazy_static! {
    static ref NEXT_BLOCK: AtomicU64 = AtomicU64::new(0);
}

/// A kernel thread's supply of ids, which touches shared memory once for each block.
pub(crate) struct Ids(Cell<u64>);

impl Ids {
    pub(crate) const fn new() -> Self {
        Self(Cell::new(0))
    }

    #[inline]
    pub(crate) fn next(&self) -> u64 {
        let mut id = self.0.get();
        if id.is_multiple_of(BLOCK) {
            std::hint::cold_path();
            id = NEXT_BLOCK.fetch_add(BLOCK, Ordering::Relaxed) + 1;
        }
        self.0.set(id + 1);
        id
    }
}
