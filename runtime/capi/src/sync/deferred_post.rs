//! Deferred posts: `sem_post` from a signal handler.
//!
//! POSIX allows that, but the handler may have interrupted the runtime, which cannot be entered
//! twice. It then stores the semaphore's address, and a dedicated kernel thread makes the post.

use std::ffi::c_uint;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicPtr, AtomicU32};
use std::{io, ptr};

use super::semaphore::{self, MOST_PERMITS, Semaphore};
use crate::base::{Errno, Out, Status, futex, kernel_thread};
use crate::boundary::Caller;
use crate::library::HAS_POST_THREAD;

static PENDING: [AtomicPtr<Semaphore>; 64] = [const { AtomicPtr::new(ptr::null_mut()) }; _];
/// It is 1 if a post has been deferred since the kernel thread last read [`PENDING`].
static FUTEX: AtomicU32 = AtomicU32::new(0);

/// Also starts the kernel thread, since a signal handler cannot.
pub(crate) fn sem_init(caller: &mut Caller, semaphore: Out<Semaphore>, permits: c_uint) -> Status {
    start().map_err(|_| Errno(libc::ENOSPC))?;
    semaphore::init(caller, semaphore, permits)
}

fn start() -> io::Result<()> {
    if HAS_POST_THREAD.load(Relaxed) || HAS_POST_THREAD.swap(true, Relaxed) {
        return Ok(());
    }
    let started = kernel_thread::spawn(c"greenfork-posts", post_deferred);
    started.inspect_err(|_| HAS_POST_THREAD.store(false, Relaxed))
}

fn post_deferred() {
    loop {
        while FUTEX.swap(0, AcqRel) == 0 {
            futex::wait(&FUTEX, 0);
        }
        for post in &PENDING {
            // SAFETY: a program keeps a semaphore that its handlers post.
            if let Some(semaphore) = unsafe { post.swap(ptr::null_mut(), Acquire).as_ref() } {
                semaphore.release(MOST_PERMITS);
            }
        }
    }
}

/// Leaves a post to the kernel thread, and tells whether there was room for it.
pub(crate) fn defer(semaphore: &Semaphore) -> bool {
    let address = ptr::from_ref(semaphore).cast_mut();
    let fill =
        |post: &AtomicPtr<_>| post.compare_exchange(ptr::null_mut(), address, Release, Relaxed);
    let is_deferred = PENDING.iter().any(|post| fill(post).is_ok());
    FUTEX.swap(1, AcqRel);
    futex::wake_all(&FUTEX);
    is_deferred
}
