//! `madvise` for many ranges at once.

use std::io;
use std::ops::Range;

use libc::c_int;

use crate::sys::memory::mapping::start_of;
use crate::sys::memory::{Mapping, page_size};
use crate::sys::seccomp;
use crate::sys::verdict::Verdict;

/// Names the caller to `process_madvise` without a file descriptor (Linux 6.15).
const PIDFD_SELF: c_int = -10000;
/// The kernel cuts a batch short at just under 2 GiB.
const BATCH_BYTES: usize = 1 << 30;
const BATCH_RANGES: usize = libc::UIO_MAXIOV as usize;

/// Gives the memory behind `ranges` back to the system. Addresses and guards stay as they are.
/// Before Linux 5.18, so do locked pages.
///
/// # Safety
///
/// The ranges must be whole pages of the caller's mappings, whose contents nobody needs.
pub(crate) unsafe fn discard(ranges: &[Range<usize>]) {
    // SAFETY: the caller gives up the contents.
    unsafe {
        if !discard_unless_locked(ranges) {
            let _ = advise(ranges, libc::MADV_DONTNEED_LOCKED);
        }
    }
}

/// Like [`discard`], but stops in each range at its first locked page. Returns whether it met none.
///
/// # Safety
///
/// As for [`discard`].
pub(crate) unsafe fn discard_unless_locked(ranges: &[Range<usize>]) -> bool {
    // SAFETY: the caller gives up the contents.
    unsafe { advise(ranges, libc::MADV_DONTNEED) }.is_ok()
}

/// Whether `mlockall(MCL_FUTURE)` is in force, which only a new mapping can tell.
pub(crate) fn locks_new_mappings() -> bool {
    match Mapping::new(page_size()) {
        // SAFETY: the page is ours and unused.
        Ok(page) => !unsafe { discard_unless_locked(&[page.range()]) },
        Err(error) => error.raw_os_error() == Some(libc::EAGAIN),
    }
}

/// Applies `advice` to every range that takes it, and returns the last refusal.
///
/// # Safety
///
/// The ranges must be whole pages of the caller's mappings, and `advice` must harm no user of them.
pub(super) unsafe fn advise(mut ranges: &[Range<usize>], advice: c_int) -> io::Result<()> {
    let mut outcome = Ok(());
    while !ranges.is_empty() {
        let (batch, rest) = ranges.split_at(batch_len(ranges));
        ranges = rest;
        // SAFETY: the caller vouches for the ranges and the advice.
        if batch.len() > 1 && can_batch() && unsafe { advise_batch(batch, advice) } {
            continue;
        }
        for range in batch {
            // SAFETY: as above.
            if unsafe { libc::madvise(start_of(range), range.len(), advice) } != 0 {
                outcome = Err(io::Error::last_os_error());
            }
        }
    }
    outcome
}

/// How many of the leading ranges to handle in one call: at least one.
fn batch_len(ranges: &[Range<usize>]) -> usize {
    let mut bytes = 0;
    let fitting = ranges.iter().take(BATCH_RANGES).take_while(|range| {
        bytes += range.len();
        bytes <= BATCH_BYTES
    });
    fitting.count().max(1)
}

fn can_batch() -> bool {
    static CAN_BATCH: Verdict = Verdict::new();
    CAN_BATCH.get_or_find(|| {
        let is_allowed: bool = !super::is_under_valgrind() && !seccomp::may_have_filter();
        // SAFETY: the batch is empty, so it affects no memory.
        is_allowed && unsafe { advise_batch(&[], libc::MADV_DONTNEED) }
    })
}

/// Returns whether all of `ranges` took the advice.
///
/// # Safety
///
/// As for [`advise`].
unsafe fn advise_batch(ranges: &[Range<usize>], advice: c_int) -> bool {
    let vectors: Vec<libc::iovec> = ranges
        .iter()
        .map(|range| libc::iovec {
            iov_base: start_of(range),
            iov_len: range.len(),
        })
        .collect();
    // SAFETY: `vectors` is readable for its length, and the caller vouches for the rest.
    let advised = unsafe {
        libc::syscall(
            libc::SYS_process_madvise,
            PIDFD_SELF,
            vectors.as_ptr(),
            vectors.len(),
            advice,
            0,
        )
    };
    usize::try_from(advised) == Ok(ranges.iter().map(Range::len).sum())
}
