//! `errno` and its text, and the destructors of `thread_local` objects.

use std::ffi::{c_char, c_int, c_void};

use crate::boundary::{Entry, enter};
use crate::crew::crew;
use crate::state::keys::Destructor;
use crate::state::{Local, local};

/// Unlike libc's function, this one is not declared `const`, so a compiler does not keep its result
/// for use on another kernel thread. The header sees to it that no call comes before that use.
#[unsafe(no_mangle)]
#[unsafe(link_section = "greenfork_text")]
extern "C" fn gf_errno_address() -> *mut c_int {
    // SAFETY: it has no preconditions.
    unsafe { libc::__errno_location() }
}

/// For compilers that may make a call of the library's first, as in `errno = gf_join(..)`.
#[unsafe(no_mangle)]
#[unsafe(link_section = "greenfork_text")]
extern "C" fn gf_errno_location() -> *mut c_int {
    (local().keeps).update(|reasons| reasons | Local::KEEPS_FOR_ONE_CALL);
    gf_errno_address()
}

/// For those that may make any call before [`gf_errno_release`].
#[unsafe(no_mangle)]
#[unsafe(link_section = "greenfork_text")]
extern "C" fn gf_errno_hold() -> *mut c_int {
    local().keep();
    gf_errno_address()
}

#[unsafe(no_mangle)]
#[unsafe(link_section = "greenfork_text")]
extern "C" fn gf_errno_release() {
    local().stop_keeping();
}

/// glibc's buffer for an unknown `number` belongs to the kernel thread, so a green thread has its own.
#[unsafe(no_mangle)]
#[unsafe(link_section = "greenfork_text")]
extern "C" fn gf_std_strerror(number: c_int) -> *mut c_char {
    const BUFFER_BYTES: usize = 128;
    if local().worker.get().is_none() {
        // SAFETY: it has no preconditions.
        return unsafe { libc::strerror(number) };
    }
    // A known `number` must need no allocation, since it may be the `ENOMEM` of one.
    let mut buffer: [u8; BUFFER_BYTES] = [0; _];
    // SAFETY: `buffer` has `BUFFER_BYTES`.
    let text: *mut c_char = unsafe { strerror_r(number, buffer.as_mut_ptr(), BUFFER_BYTES) };
    if !buffer.as_ptr_range().contains(&text.cast_const().cast()) {
        return text;
    }
    enter(Entry::Direct, |caller| {
        caller.slot.own.with_ending(|ending| {
            ending.error_text.resize(BUFFER_BYTES, 0);
            // SAFETY: the buffer has `BUFFER_BYTES`, and lasts until the thread ends.
            unsafe { strerror_r(number, ending.error_text.as_mut_ptr(), BUFFER_BYTES) }
        })
    })
}

unsafe extern "C" {
    /// The GNU form, which returns a constant string for a known `number`.
    fn strerror_r(number: c_int, buffer: *mut u8, bytes: usize) -> *mut c_char;
    fn __cxa_thread_atexit_impl(_: Destructor, object: *mut c_void, library: *mut c_void) -> c_int;
}

/// Replaces the C++ library's, so that a thread's objects are destroyed before its joiner goes on, and
/// while it can still wait as a green thread. Those of `main` are destroyed by `exit`.
#[unsafe(no_mangle)]
#[unsafe(link_section = "greenfork_text")]
extern "C" fn __cxa_thread_atexit(
    destructor: Destructor,
    object: *mut c_void,
    library: *mut c_void,
) -> c_int {
    let is_ours = local().worker.get().is_some()
        && enter(Entry::Yield, |caller| {
            let own = &caller.slot.own;
            let is_ours = crew().is_one_to_one && !own.is_main.get();
            is_ours
                .then(|| own.with_ending(|ending| ending.destructors.push((destructor, object))))
                .is_some()
        });
    if is_ours {
        return 0;
    }
    // SAFETY: the arguments are the program's.
    unsafe { __cxa_thread_atexit_impl(destructor, object, library) }
}
