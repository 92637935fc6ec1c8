//! Stack memory on Linux: many guarded stacks to a mapping, and few system calls for each.

mod advice;
mod guarded;
mod headroom;
mod permit;
mod placement;

pub(crate) use advice::{discard, discard_unless_locked, locks_new_mappings};
pub(crate) use guarded::{GuardedMapping, has_markers};
pub(crate) use headroom::is_address_space_free;

/// Valgrind knows neither guard markers nor `process_madvise`, and has its own limit on mappings.
fn is_under_valgrind() -> bool {
    use crate::sys::verdict::Verdict;

    static PRELOADED: Verdict = Verdict::new();
    PRELOADED.get_or_find(|| {
        std::env::var("LD_PRELOAD").is_ok_and(|libraries| libraries.contains("vgpreload"))
    })
}
