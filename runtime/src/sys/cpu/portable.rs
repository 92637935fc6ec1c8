//! Affinity on other systems. macOS has no way to tie a thread to a core, so nothing is pinned there.

use core_affinity::CoreId;

pub(super) fn allowed() -> Vec<usize> {
    let cores = core_affinity::get_core_ids().unwrap_or_default();
    cores.into_iter().map(|core| core.id).collect()
}

pub(super) fn current() -> Option<usize> {
    None
}

pub(super) fn pin(core: usize) -> bool {
    !cfg!(target_vendor = "apple") && core_affinity::set_for_current(CoreId { id: core })
}

/// A new thread has the affinity of its process.
pub(super) fn unpin(_allowed: &[usize]) {}
