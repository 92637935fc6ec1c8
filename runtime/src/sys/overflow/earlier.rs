//! A handler that was installed before ours.

use std::mem;

use libc::{c_int, c_void, siginfo_t};

// C++ handlers may throw.
type WithInfo = unsafe extern "C-unwind" fn(c_int, *mut siginfo_t, *mut c_void);
type Plain = unsafe extern "C-unwind" fn(c_int);

/// A function that was installed for `signal` with `flags`.
#[derive(Clone, Copy)]
pub(super) struct Handler {
    pub(super) signal: c_int,
    pub(super) function: usize,
    pub(super) flags: c_int,
}

impl Handler {
    /// # Safety
    ///
    /// The arguments are those that the kernel passed for this signal, or copies of them.
    pub(super) unsafe fn call(self, info: *mut siginfo_t, context: *mut c_void) {
        // SAFETY: it was installed to handle this signal, with the signature that its flags name.
        unsafe {
            if self.flags & libc::SA_SIGINFO != 0 {
                mem::transmute::<usize, WithInfo>(self.function)(self.signal, info, context);
            } else {
                mem::transmute::<usize, Plain>(self.function)(self.signal);
            }
        }
    }
}
