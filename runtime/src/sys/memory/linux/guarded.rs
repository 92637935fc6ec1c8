//! A mapping divided into equal slots, each with a guard at its low end.
//!
//! Guard markers (Linux 6.13) live in the page tables, so neighbouring mappings merge and there is
//! no limit to their number. Guards made with `mprotect` cost two mappings each, but nothing for
//! their length.

use std::io;
use std::ops::Range;

use super::advice::advise;
use super::headroom::map_stacks;
use super::permit::{MappingPermit, out_of_mappings};
use crate::sys::memory::mapping::start_of;
use crate::sys::memory::{Mapping, page_size};
use crate::sys::verdict::Verdict;

const MADV_GUARD_INSTALL: libc::c_int = 102;
/// Markers take page tables and time for every page.
const LONGEST_MARKED_GUARD: usize = 2 << 20;

pub(crate) struct GuardedMapping {
    mapping: Mapping,
    /// Held if the guards are made with `mprotect`.
    _permit: Option<MappingPermit>,
}

impl GuardedMapping {
    /// Maps `slots` slots of `stride` bytes, whose first `guard_len` bytes fault on any access.
    /// Both lengths are multiples of the page size. `will_be_locked` is the answer of
    /// [`locks_new_mappings`](super::locks_new_mappings).
    pub(crate) fn new(
        slots: usize,
        stride: usize,
        guard_len: usize,
        will_be_locked: bool,
    ) -> io::Result<Self> {
        assert!(guard_len <= stride);
        // Asked for first, so that a refusal costs no system call.
        let mut permit = (!has_markers() || guard_len > LONGEST_MARKED_GUARD)
            .then(|| MappingPermit::for_guards(slots))
            .transpose()?;
        let mapping = map_stacks(slots, stride, will_be_locked)?;
        let starts = mapping.range().step_by(stride);
        let guards: Vec<Range<usize>> = starts.map(|start| start..start + guard_len).collect();

        // SAFETY: all the ranges are whole pages of a mapping that nothing uses yet.
        unsafe {
            // Only a kernel that has no huge pages refuses.
            let _ = advise(&[mapping.range()], libc::MADV_NOHUGEPAGE);
            // Even a kernel that has markers refuses them after `mlockall`.
            if permit.is_none() && advise(&guards, MADV_GUARD_INSTALL).is_err() {
                permit = Some(MappingPermit::for_guards(slots)?);
            }
            if permit.is_some() {
                for guard in guards {
                    mapping.forbid(guard).map_err(|_| out_of_mappings())?;
                }
            }
        }
        Ok(Self {
            mapping,
            _permit: permit,
        })
    }

    pub(crate) fn range(&self) -> Range<usize> {
        self.mapping.range()
    }
}

pub(crate) fn has_markers() -> bool {
    static HAS_MARKERS: Verdict = Verdict::new();
    HAS_MARKERS.get_or_find(|| {
        let is_declined =
            std::env::var_os("GREENFORK_STACK_GUARD").is_some_and(|kind| kind == "mprotect");
        !is_declined && !super::is_under_valgrind() && markers_hold()
    })
}

/// Tries a marker out, since emulators accept the advice and install nothing.
fn markers_hold() -> bool {
    let Ok(page) = Mapping::new(page_size()) else {
        return false;
    };
    // SAFETY: the page is ours and unused. `access` finds in it either a guard or an empty path.
    unsafe {
        advise(&[page.range()], MADV_GUARD_INSTALL).is_ok()
            && libc::access(start_of(&page.range()).cast(), libc::F_OK) != 0
            && io::Error::last_os_error().raw_os_error() == Some(libc::EFAULT)
    }
}
