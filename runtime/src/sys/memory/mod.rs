//! Getting memory from the system, guarding it, and giving it back.

#[cfg(all(target_os = "linux", not(greenfork_portable)))]
mod linux;
#[cfg(unix)]
mod mapping;

#[cfg(all(target_os = "linux", not(greenfork_portable)))]
#[allow(unused_imports, reason = "only the C library asks about markers")]
pub(crate) use linux::{
    GuardedMapping, discard, discard_unless_locked, has_markers, is_address_space_free,
    locks_new_mappings,
};
#[cfg(unix)]
pub(crate) use mapping::Mapping;

/// The size of a page of memory.
pub(crate) fn page_size() -> usize {
    cfg_select! {
        // SAFETY: `sysconf` has no preconditions.
        unix => { unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize } }
        _ => { 4096 }
    }
}

/// Asks the C allocator to give its free pages back to the system. Only glibc needs asking.
pub(crate) fn release_heap() {
    #[cfg(all(target_os = "linux", target_env = "gnu", not(greenfork_portable)))]
    // SAFETY: `malloc_trim` is thread-safe and touches only free memory.
    unsafe {
        libc::malloc_trim(0);
    }
}
