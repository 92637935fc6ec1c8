//! An owned range of anonymous memory.

use std::ops::Range;
use std::{io, ptr};

use libc::{c_int, c_void};

#[allow(clippy::identity_op, reason = "on systems with no more flags")]
const FLAGS: c_int = libc::MAP_PRIVATE
    | libc::MAP_ANON
    | cfg_select! {
        target_os = "linux" => { libc::MAP_NORESERVE | libc::MAP_STACK }
        target_os = "openbsd" => { libc::MAP_STACK }
        _ => { 0 }
    };

/// Readable, writable address space for stacks, which takes memory only where it is touched.
pub(crate) struct Mapping(Range<usize>);

impl Mapping {
    /// Maps `len` bytes; the system rounds up to whole pages.
    pub(crate) fn new(len: usize) -> io::Result<Self> {
        // SAFETY: there is no flag.
        unsafe { Self::map(0, len, 0) }
    }

    /// Maps `len` bytes at `start`, or returns `None` if those addresses are not to be had.
    #[cfg(all(target_os = "linux", not(greenfork_portable)))]
    pub(super) fn at(start: usize, len: usize) -> io::Result<Option<Self>> {
        // SAFETY: the flag replaces nothing.
        match unsafe { Self::map(start, len, libc::MAP_FIXED_NOREPLACE) } {
            // Before Linux 4.17, the address is only a hint.
            Ok(mapping) => Ok((mapping.0.start == start).then_some(mapping)),
            Err(error) if matches!(error.raw_os_error(), Some(libc::ENOMEM | libc::EAGAIN)) => {
                Err(error)
            }
            Err(_) => Ok(None),
        }
    }

    /// # Safety
    ///
    /// `flags` must not let the call replace other mappings.
    unsafe fn map(address: usize, len: usize, flags: c_int) -> io::Result<Self> {
        let address = ptr::without_provenance_mut(address);
        let protection = libc::PROT_READ | libc::PROT_WRITE;
        // SAFETY: the caller vouches that the call replaces nothing.
        let start = unsafe { libc::mmap(address, len, protection, FLAGS | flags, -1, 0) };
        if start == libc::MAP_FAILED {
            return Err(io::Error::last_os_error());
        }
        let start = start.expose_provenance();
        Ok(Self(start..start + len))
    }

    pub(crate) fn range(&self) -> Range<usize> {
        self.0.clone()
    }

    /// Makes every access to `pages` fault, which splits the mapping in the kernel's accounts.
    ///
    /// # Safety
    ///
    /// `pages` must be whole pages of this mapping that are not in use.
    pub(crate) unsafe fn forbid(&self, pages: Range<usize>) -> io::Result<()> {
        debug_assert!(self.0.start <= pages.start && pages.end <= self.0.end);
        // SAFETY: the caller vouches for the pages.
        match unsafe { libc::mprotect(start_of(&pages), pages.len(), libc::PROT_NONE) } {
            0 => Ok(()),
            _ => Err(io::Error::last_os_error()),
        }
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: the range is ours, and its users keep `self` alive.
        unsafe {
            // Cutting a hole in merged mappings fails if the process is at its limit on them. The
            // addresses are then lost, but the memory need not be.
            if libc::munmap(start_of(&self.0), self.0.len()) != 0 {
                libc::madvise(start_of(&self.0), self.0.len(), libc::MADV_DONTNEED);
            }
        }
    }
}

pub(super) fn start_of(range: &Range<usize>) -> *mut c_void {
    ptr::with_exposed_provenance_mut(range.start)
}
