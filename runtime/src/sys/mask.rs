//! The calling kernel thread's signal mask, as the kernel's word of 64 signals.

use libc::c_int;

/// Changes the mask as `how` says, and returns the old one. Unlike `pthread_sigmask`, it can block
/// libc's own signals too. Async-signal-safe.
pub(crate) fn change(how: c_int, signals: u64) -> u64 {
    let (mut before, size) = (0_u64, size_of_val(&signals));
    // SAFETY: both sets are valid, and have the kernel's size.
    unsafe { libc::syscall(libc::SYS_rt_sigprocmask, how, &signals, &mut before, size) };
    before
}
