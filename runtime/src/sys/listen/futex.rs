//! A bell with no descriptor, which the program could close and use again.

use std::sync::atomic::{AtomicU32, Ordering};
use std::{io, ptr};

use libc::c_int;

pub(super) struct Bell(AtomicU32);

impl Bell {
    pub(super) fn new() -> io::Result<Self> {
        Ok(Self(AtomicU32::new(0)))
    }

    /// It is async-signal-safe, but may change `errno`.
    pub(super) fn ring(&self) {
        self.0.store(1, Ordering::SeqCst);
        self.futex(libc::FUTEX_WAKE, 1);
    }

    /// Waits until it has rung since the last call. Returns whether it still works.
    pub(super) fn wait(&self) -> bool {
        while self.0.swap(0, Ordering::SeqCst) == 0 {
            self.futex(libc::FUTEX_WAIT, 0);
        }
        true
    }

    fn futex(&self, operation: c_int, value: u32) {
        let (operation, never) = (
            operation | libc::FUTEX_PRIVATE_FLAG,
            ptr::null::<libc::timespec>(),
        );
        // SAFETY: the word is live, and both operations at most read it.
        unsafe { libc::syscall(libc::SYS_futex, self.0.as_ptr(), operation, value, never) };
    }
}
