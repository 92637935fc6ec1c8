//! How long a kernel thread has been on a core.

use std::time::Duration;

/// The calling kernel thread's CPU time, if the system keeps it finely. It takes a system call.
#[cfg(unix)]
pub(crate) fn of_this_thread() -> Option<Duration> {
    read(libc::CLOCK_THREAD_CPUTIME_ID)
}

/// The CPU clock of the kernel thread with that id, as the kernel numbers it.
#[cfg(target_os = "linux")]
pub(crate) fn clock_of(thread: i32) -> libc::clockid_t {
    const OF_THREAD: i32 = 4;
    const RUN_TIME: i32 = 2;
    !thread << 3 | OF_THREAD | RUN_TIME
}

#[cfg(unix)]
pub(super) fn read(clock: libc::clockid_t) -> Option<Duration> {
    let mut time = std::mem::MaybeUninit::<libc::timespec>::uninit();
    // SAFETY: the pointer is to room for a `timespec`, which a call that succeeds has filled.
    let time = unsafe {
        (libc::clock_gettime(clock, time.as_mut_ptr()) == 0).then(|| time.assume_init())?
    };
    Some(Duration::new(time.tv_sec as u64, time.tv_nsec as u32))
}

#[cfg(not(unix))]
pub(crate) fn of_this_thread() -> Option<Duration> {
    None
}
