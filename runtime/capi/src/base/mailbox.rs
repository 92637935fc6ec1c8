//! Passing a reference to a kernel thread that waits for it.
//!
//! It is built on libc's semaphore, which a signal handler can use, which tells when one has run, and
//! which may be freed as soon as the wait is over.

use std::cell::UnsafeCell;
use std::ffi::c_int;
use std::ptr;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::error::{Errno, status_of};
use super::time;

unsafe extern "C" {
    fn sem_clockwait(_: *mut libc::sem_t, _: libc::clockid_t, _: &libc::timespec) -> c_int;
}

/// It holds one reference at a time. All-zero bytes are an empty one.
pub(crate) struct Mailbox<T> {
    is_full: UnsafeCell<libc::sem_t>,
    letter: AtomicPtr<T>,
}

impl<T> Mailbox<T> {
    pub(crate) fn new() -> Self {
        // SAFETY: glibc's semaphore is empty and private when it is all zeros.
        unsafe { std::mem::zeroed() }
    }

    /// # Safety
    /// The mailbox is empty, and lasts until its owner has taken the letter. The owner may use that.
    pub(crate) unsafe fn send(this: *const Self, letter: &'static T) {
        // SAFETY: the caller's promise. The semaphore orders the store.
        unsafe {
            (*this)
                .letter
                .store(ptr::from_ref(letter).cast_mut(), Relaxed);
            libc::sem_post(UnsafeCell::raw_get(&raw const (*this).is_full));
        }
    }

    /// Waits for the letter. It calls `on_interrupt` after each handler that does not restart calls.
    pub(crate) fn receive(&self, on_interrupt: impl Fn()) -> &'static T {
        // SAFETY: the semaphore is valid.
        while unsafe { libc::sem_wait(self.is_full.get()) } != 0 {
            on_interrupt();
        }
        self.open()
    }

    pub(crate) fn receive_within(&self, patience: Duration) -> Option<&'static T> {
        let deadline = time::to_timespec(time::now(libc::CLOCK_MONOTONIC) + patience);
        loop {
            // SAFETY: the semaphore and the deadline are valid.
            let result =
                unsafe { sem_clockwait(self.is_full.get(), libc::CLOCK_MONOTONIC, &deadline) };
            match status_of(result) {
                Ok(()) => return Some(self.open()),
                Err(Errno::INTERRUPTED) => {}
                Err(_) => return None,
            }
        }
    }

    fn open(&self) -> &'static T {
        // SAFETY: `send` stored a reference before its post.
        unsafe { &*self.letter.load(Relaxed) }
    }
}
