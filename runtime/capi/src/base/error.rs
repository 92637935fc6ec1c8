//! Error numbers, and the errors that have nobody to be returned to.

use std::ffi::c_int;
use std::fmt::Display;
use std::io::Write;
use std::sync::{Mutex, MutexGuard, PoisonError};

use runtime::internals::c::Failure;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Errno(pub(crate) c_int);

impl Errno {
    pub(crate) const AGAIN: Self = Self(libc::EAGAIN);
    pub(crate) const BUSY: Self = Self(libc::EBUSY);
    pub(crate) const DEADLOCK: Self = Self(libc::EDEADLK);
    pub(crate) const INTERRUPTED: Self = Self(libc::EINTR);
    pub(crate) const INVALID: Self = Self(libc::EINVAL);
    pub(crate) const NO_SUCH_THREAD: Self = Self(libc::ESRCH);
    pub(crate) const NOT_OWNER: Self = Self(libc::EPERM);
    pub(crate) const NOT_SUPPORTED: Self = Self(libc::ENOTSUP);
    pub(crate) const OVERFLOW: Self = Self(libc::EOVERFLOW);
    pub(crate) const RANGE: Self = Self(libc::ERANGE);
    pub(crate) const TIMED_OUT: Self = Self(libc::ETIMEDOUT);

    /// The calling kernel thread's `errno`. Neither this nor [`set`](Self::set) is inlined, or the
    /// compiler could keep the address from one to the other, across a change of kernel thread.
    #[inline(never)]
    pub(crate) fn last() -> Self {
        // SAFETY: the location is this kernel thread's own.
        Self(unsafe { *libc::__errno_location() })
    }

    /// Makes this the calling kernel thread's `errno`.
    #[inline(never)]
    pub(crate) fn set(self) {
        // SAFETY: the location is this kernel thread's own.
        unsafe { *libc::__errno_location() = self.0 };
    }
}

/// The status of a system function that returns -1 and sets `errno`.
pub(crate) fn status_of(result: c_int) -> Status {
    if result == 0 {
        Ok(())
    } else {
        Err(Errno::last())
    }
}

impl From<Failure> for Errno {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::TimedOut => Self::TIMED_OUT,
            Failure::Deadlock(_) => Self::DEADLOCK,
        }
    }
}

pub(crate) type Status = Result<(), Errno>;

#[inline(always)]
pub(crate) fn require(condition: bool, otherwise: Errno) -> Status {
    if condition { Ok(()) } else { Err(otherwise) }
}

pub(crate) fn report(message: impl Display) {
    // There is nowhere left to report a failure to write.
    let _ = std::io::stderr().write_all(format!("greenfork: {message}\n").as_bytes());
}

/// Ends the process. Exit handlers are skipped, as they might call the library again.
pub(crate) fn fatal(message: impl Display) -> ! {
    report(message);
    // SAFETY: null asks for every stream to be flushed.
    unsafe {
        libc::fflush(std::ptr::null_mut());
        libc::_exit(libc::EXIT_FAILURE)
    }
}

/// Takes a kernel-level lock, which must not be held across a switch. A panic aborts, so none is
/// ever poisoned.
#[inline]
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
