//! Reading memory that may be changing, or gone.
//!
//! The kernel does the reading, as it would for a debugger. So it is no data race, and an address that
//! is not mapped is an error and not a fault.

use std::fs::File;
use std::os::fd::AsRawFd;
use std::ptr;

use crate::sys::seccomp;

pub(super) enum Copier {
    /// `process_vm_readv`, on the calling kernel thread. The id of the process is its first thread's, which
    /// may have left.
    Direct(libc::pid_t),
    /// `/proc/thread-self/mem`, for emulators and sandboxes that lack that call.
    File(File),
}

impl Copier {
    pub(super) fn new() -> Option<Self> {
        let open_file: fn() -> Option<Self> =
            || File::open("/proc/thread-self/mem").ok().map(Self::File);
        if seccomp::may_have_filter() {
            return open_file();
        }
        let (direct, probe) = (Self::Direct(caller()), 0_usize);
        match direct.copy((&raw const probe).expose_provenance(), &mut [0]) {
            Some(()) => Some(direct),
            None => open_file(),
        }
    }

    /// Fills `words` from `address`.
    pub(super) fn copy(&self, address: usize, words: &mut [usize]) -> Option<()> {
        let (into, len) = (words.as_mut_ptr().cast(), size_of_val(words));
        let range = |iov_base| libc::iovec {
            iov_base,
            iov_len: len,
        };
        let from = ptr::without_provenance_mut(address);
        // SAFETY: both calls write only to `words`, for which any bytes will do, and check `address`.
        let copied = unsafe {
            match self {
                Self::Direct(thread) => {
                    libc::process_vm_readv(*thread, &range(into), 1, &range(from), 1, 0)
                }
                Self::File(file) => {
                    libc::pread(file.as_raw_fd(), into, len, address as libc::off_t)
                }
            }
        };
        (copied == len.cast_signed()).then_some(())
    }
}

fn caller() -> libc::pid_t {
    // SAFETY: `gettid` has no precondition.
    unsafe { libc::syscall(libc::SYS_gettid) as libc::pid_t }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sys::memory::{Mapping, page_size};

    #[test]
    fn both_ways_copy_what_is_mapped_and_refuse_the_rest() {
        let file = Copier::File(File::open("/proc/thread-self/mem").unwrap());
        for copier in [Copier::new().unwrap(), file] {
            let (original, mut copy) = (std::hint::black_box([3_usize, 5]), [0; 2]);
            copier
                .copy(original.as_ptr().expose_provenance(), &mut copy)
                .unwrap();
            assert_eq!(copy, original);
            for address in [0, usize::MAX - 7] {
                assert_eq!(copier.copy(address, &mut copy), None);
            }
        }
    }

    #[test]
    fn a_copy_works_after_the_first_thread_has_left() {
        extern "C" fn leave(_signal: libc::c_int) {
            // SAFETY: the first thread is asleep in the harness, and its stack stays mapped.
            unsafe { libc::syscall(libc::SYS_exit, 0) };
        }
        // An emulator keeps the first thread's state to itself.
        if !crate::sys::subprocess::target_runner().is_empty() {
            return;
        }
        crate::sys::subprocess::expect_success(&[], || {
            let first = std::process::id();
            // SAFETY: the handler is async-signal-safe.
            unsafe {
                libc::signal(libc::SIGUSR1, leave as *const () as usize);
                libc::syscall(libc::SYS_tgkill, first, first, libc::SIGUSR1);
            }
            let stat = format!("/proc/self/task/{first}/stat");
            while !std::fs::read_to_string(&stat).unwrap().contains(") Z ") {
                std::thread::yield_now();
            }
            // SAFETY: `_exit` has no precondition. No harness is left to report to.
            unsafe { libc::_exit(Copier::new().is_none().into()) }
        });
    }

    #[test]
    fn a_guard_page_is_an_error_and_not_a_fault() {
        let mapping = Mapping::new(page_size()).unwrap();
        // SAFETY: nothing else uses the page.
        unsafe { mapping.forbid(mapping.range()) }.unwrap();
        let copier = Copier::Direct(caller());
        assert_eq!(copier.copy(mapping.range().start, &mut [0]), None);
    }
}
