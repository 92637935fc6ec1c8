//! Stopping short of the limit on the number of mappings.
//!
//! A thread that gets no stack can fail alone, but a failed allocation aborts the process. So
//! stacks never take the last of the mappings.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, ErrorKind};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Mappings left for the allocator, kernel threads and libraries.
const SPARE_MAPPINGS: usize = 4096;
const DEFAULT_MAX_MAP_COUNT: usize = 65_530;
/// Valgrind exits when its table of this many mappings is full.
const VALGRIND_MAX_MAP_COUNT: usize = 30_000;
/// Counting the process's mappings is slow, so it is done only when ours have changed by this many.
const SURVEY_INTERVAL: usize = 8192;

// These are estimates that guard no memory; `SPARE_MAPPINGS` absorbs any race between them.
/// Mappings that permits cover.
static HELD: AtomicUsize = AtomicUsize::new(0);
/// How high `HELD` may go, as of the last survey.
static BUDGET: AtomicUsize = AtomicUsize::new(0);
/// `HELD` at the last survey.
static SURVEYED_AT: AtomicUsize = AtomicUsize::new(usize::MAX);

/// A share of `vm.max_map_count`.
pub(super) struct MappingPermit(usize);

impl MappingPermit {
    /// Covers `count` stacks whose guards are made with `mprotect`.
    pub(super) fn for_guards(count: usize) -> io::Result<Self> {
        let permit = Self(2 * count);
        let held = HELD.fetch_add(permit.0, Relaxed);
        let is_over_budget = || held + permit.0 > BUDGET.load(Relaxed);
        let is_stale = held.abs_diff(SURVEYED_AT.load(Relaxed)) >= SURVEY_INTERVAL;
        // A budget too small ever to reach the next survey must not stand for good.
        if is_stale || (is_over_budget() && held < 2 * SURVEY_INTERVAL) {
            BUDGET.store(survey(held), Relaxed);
            SURVEYED_AT.store(held, Relaxed);
        }
        if is_over_budget() {
            return Err(out_of_mappings());
        }
        Ok(permit)
    }
}

impl Drop for MappingPermit {
    fn drop(&mut self) {
        HELD.fetch_sub(self.0, Relaxed);
    }
}

/// How many mappings stacks may have in all, given that they have `held` now.
fn survey(held: usize) -> usize {
    let mut limit = fs::read_to_string("/proc/sys/vm/max_map_count")
        .ok()
        .and_then(|text| text.trim().parse().ok())
        .unwrap_or(DEFAULT_MAX_MAP_COUNT);
    if super::is_under_valgrind() {
        limit = limit.min(VALGRIND_MAX_MAP_COUNT);
    }
    let in_use = File::open("/proc/self/maps").map_or(0, |maps| {
        BufReader::new(maps)
            .split(b'\n')
            .map_while(Result::ok)
            .count()
    });
    let spare = SPARE_MAPPINGS.min(limit / 4);
    limit.saturating_sub(in_use.saturating_sub(held) + spare)
}

pub(super) fn out_of_mappings() -> io::Error {
    io::Error::new(
        ErrorKind::OutOfMemory,
        "the process is close to `vm.max_map_count`, because each stack guarded with `mprotect` \
         takes two mappings; raise that limit, or use the guard markers of Linux 6.13 or later",
    )
}
