//! Waiting on a word, as a kernel thread. A signal handler may wake.

use std::ffi::c_int;
use std::sync::atomic::AtomicU32;

/// Returns after a wake-up, or at once if `word` is not `expected`, or for no reason.
pub(crate) fn wait(word: &AtomicU32, expected: u32) {
    call(word, libc::FUTEX_WAIT, expected);
}

pub(crate) fn wake_all(word: &AtomicU32) {
    call(word, libc::FUTEX_WAKE, c_int::MAX as u32);
}

fn call(word: &AtomicU32, operation: c_int, value: u32) {
    let operation = operation | libc::FUTEX_PRIVATE_FLAG;
    // SAFETY: the word is valid, and there is no timeout.
    unsafe { libc::syscall(libc::SYS_futex, word.as_ptr(), operation, value, 0_usize) };
}
