//! The timer on a carrier's CPU clock, whose signal preempts its thread. Setting it is a bare system
//! call, so a signal handler may do it.

use std::ffi::c_int;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicUsize};
use std::{io, mem};

use runtime::internals::c::cpu_clock_of;

use crate::base::{kernel_thread, report};

/// Only the first failure to make one is reported, as there may be many carriers.
static HAS_FAILED: AtomicBool = AtomicBool::new(false);

/// All-zero bytes are one that has not been made.
pub(crate) struct Timer {
    /// The kernel's id of the carrier.
    thread: AtomicI32,
    /// The signal that it raises.
    signal: AtomicI32,
    /// One more than the kernel's id of the timer, or zero.
    id: AtomicUsize,
    /// Whether it has been set since the last signal.
    is_set: AtomicBool,
}

impl Timer {
    /// Makes it the calling kernel thread's. The child of a `fork` has inherited no timer.
    pub(super) fn reset(&self) {
        self.thread.store(kernel_thread::own_id(), Relaxed);
        self.signal.store(0, Relaxed);
        self.id.store(0, Relaxed);
    }

    /// Has `signal`, if any, raised at the carrier's next kernel tick. One kernel thread calls this at a time.
    pub(crate) fn raise_soon(&self, signal: Option<c_int>) {
        if let Some(signal) = signal {
            self.create_for(signal);
            self.signal_at_next_tick();
        }
    }

    /// Makes a timer that raises `signal`, unless there is one.
    fn create_for(&self, signal: c_int) {
        if self.signal.swap(signal, Relaxed) == signal {
            return;
        }
        self.delete();
        let thread = self.thread.load(Relaxed);
        // SAFETY: `sigevent` is plain data, and every pointer is to a local.
        unsafe {
            let (mut event, mut id): (libc::sigevent, c_int) = mem::zeroed();
            event.sigev_notify = libc::SIGEV_THREAD_ID;
            event.sigev_notify_thread_id = thread;
            event.sigev_signo = signal;
            match libc::syscall(
                libc::SYS_timer_create,
                cpu_clock_of(thread),
                &raw mut event,
                &raw mut id,
            ) {
                0 => self.id.store(id as usize + 1, Relaxed),
                _ if HAS_FAILED.swap(true, Relaxed) => {}
                _ => report(format_args!(
                    "a worker has no timer to preempt threads with: {}",
                    io::Error::last_os_error()
                )),
            }
        }
        self.note_signal();
    }

    pub(crate) fn delete(&self) {
        if let Some(id) = self.id.swap(0, Relaxed).checked_sub(1) {
            // SAFETY: the timer is ours.
            unsafe { libc::syscall(libc::SYS_timer_delete, id) };
        }
    }

    /// Sets it, unless it is set. Doing so again would cancel an expiry that is not yet signalled, as
    /// happens when the same tick gives the carrier's core to another process.
    pub(crate) fn signal_at_next_tick(&self) {
        let id = self.id.load(Relaxed).checked_sub(1);
        if let Some(id) = id.filter(|_| !self.is_set.swap(true, AcqRel)) {
            // SAFETY: `itimerspec` is plain data. If the timer has just been replaced, the call fails.
            unsafe {
                let mut setting: libc::itimerspec = mem::zeroed();
                // A time that had passed by the time it was set would be signalled at once.
                setting.it_value.tv_nsec = 1_000;
                libc::syscall(
                    libc::SYS_timer_settime,
                    id,
                    0_usize,
                    &raw const setting,
                    0_usize,
                );
            }
        }
    }

    /// Lets it be set again. The handler calls this before it looks for a request to preempt, so a
    /// request is either seen or sets the timer.
    pub(crate) fn note_signal(&self) {
        self.is_set.swap(false, AcqRel);
    }
}
