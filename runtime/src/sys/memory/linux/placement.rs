//! Keeping green stacks at lower addresses than the stacks of kernel threads.
//!
//! Crates such as `stacker` ask once where the kernel thread's stack ends, and take the distance
//! from there to the stack pointer as the room that is left. A green stack above that address seems
//! endless. One below it seems full, which is safe.
//!
//! The kernel puts mappings next to each other, working up or down from a starting point. So stacks
//! get a region between a quarter and a half of that address, which is 32 TiB on x86-64:
//!
//! ```text
//! 0        1/4            1/2                                  1
//! |         | green stacks |              <-- other mappings --|  main stack
//! ```
//!
//! Nothing is reserved, as that would count against `RLIMIT_AS`. A cursor goes round the region, and
//! the kernel refuses the addresses that are taken.

use std::hash::{BuildHasher, RandomState};
use std::io;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::sys::memory::{Mapping, page_size};

/// How many addresses are tried before the region counts as full.
const ATTEMPTS: usize = 128;

/// Maps `len` bytes, a multiple of the page size, below the stacks of kernel threads. If the region
/// for that is full, they go wherever the kernel likes.
pub(super) fn map_low(len: usize) -> io::Result<Mapping> {
    static REGION: Region = Region::new();
    REGION.map(len)
}

/// The addresses from `start` to twice that. Its fields only suggest addresses, and guard no memory.
struct Region {
    /// Zero until the first use.
    start: AtomicUsize,
    /// Where the next mapping goes, as an offset that wraps around.
    cursor: AtomicUsize,
}

impl Region {
    const fn new() -> Self {
        Self {
            start: AtomicUsize::new(0),
            cursor: AtomicUsize::new(0),
        }
    }

    fn map(&self, len: usize) -> io::Result<Mapping> {
        let start = self.start()?;
        let size = start;
        let longest_step = (size / ATTEMPTS * 2).next_multiple_of(page_size());
        let mut step = len;
        for _ in 0..ATTEMPTS {
            let offset = self
                .cursor
                .fetch_add(step, Relaxed)
                .wrapping_add(step - len)
                % size;
            if offset + len <= size
                && let Some(mapping) = Mapping::at(start + offset, len)?
            {
                return Ok(mapping);
            }
            // Stacks from an earlier lap come in long runs.
            step = step.saturating_mul(2).min(longest_step).max(len);
        }
        Mapping::new(len)
    }

    fn start(&self) -> io::Result<usize> {
        if self.start.load(Relaxed) == 0 {
            let page = page_size();
            let usual_address = Mapping::new(page)?.range().start;
            let start = (usual_address / 4).next_multiple_of(page);
            // Stacks are to be as hard to guess as other mappings. Threads that race here each move
            // the cursor, which does no harm.
            let random = RandomState::new().hash_one(()) as usize;
            self.cursor.fetch_add(random % start / page * page, Relaxed);
            let _ = self.start.compare_exchange(0, start, Relaxed, Relaxed);
        }
        Ok(self.start.load(Relaxed))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_run_of_live_mappings_is_skipped() {
        const START: usize = 1 << 29;
        let region = Region::new();
        region.start.store(START, Relaxed);
        let _run = Mapping::at(START, START / 2).unwrap().unwrap();
        let found = region.map(page_size()).unwrap().range().start;
        assert!((START + START / 2..2 * START).contains(&found));
    }

    #[test]
    fn a_region_is_reused_around_live_mappings_and_overflows_only_when_full() {
        // It is far below the region that the other tests use.
        const START: usize = 1 << 30;
        const LEN: usize = START / 64;
        let region = Region::new();
        region.start.store(START, Relaxed);
        let map = || region.map(LEN).unwrap();
        let is_inside = |mapping: &Mapping| {
            let range = mapping.range();
            START <= range.start && range.end <= 2 * START
        };

        let mut live: Vec<Mapping> = (0..40).map(|_| map()).collect();
        assert!((0..1000).all(|_| is_inside(&map())));
        live.extend((0..24).map(|_| map()));
        assert!(live.iter().all(is_inside));
        assert!(!is_inside(&map()));
    }
}
