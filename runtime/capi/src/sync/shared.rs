//! Semaphores that are shared between processes. They are the system's, with a mark.

use std::ffi::{c_int, c_uint};
use std::ptr;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::deferred_post;
use super::semaphore::Semaphore;
use crate::base::{Out, Status, status_of};
use crate::boundary::Caller;

/// glibc does not use the last word of a semaphore. In one of ours it is an address or a count.
const MARK: u64 = u64::MAX;
const LAST_WORD: usize = 3;

const _: () =
    assert!(size_of::<Semaphore>() == size_of::<libc::sem_t>() && size_of::<Semaphore>() == 32);

pub(crate) fn init(
    caller: &mut Caller,
    semaphore: Out<Semaphore>,
    is_shared: c_int,
    permits: c_uint,
) -> Status {
    if is_shared == 0 {
        return deferred_post::sem_init(caller, semaphore, permits);
    }
    // SAFETY: it is a `sem_t` that nobody uses yet.
    unsafe {
        status_of(libc::sem_init(
            semaphore.as_mut_ptr().cast(),
            is_shared,
            permits,
        ))?;
        semaphore
            .as_mut_ptr()
            .cast::<u64>()
            .add(LAST_WORD)
            .write(MARK);
    }
    Ok(())
}

#[inline(always)]
pub(crate) fn is_shared(semaphore: Option<&Semaphore>) -> bool {
    semaphore.is_some_and(|semaphore| {
        let word = ptr::from_ref(semaphore).cast::<AtomicU64>();
        // SAFETY: the word is within the semaphore. One of ours may be changing it under its lock, but
        // stores it whole, and never as the mark.
        unsafe { (*word.add(LAST_WORD)).load(Relaxed) == MARK }
    })
}
