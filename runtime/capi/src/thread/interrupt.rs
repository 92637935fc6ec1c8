//! The operating system's signals, and `EINTR`.
//!
//! A program that masks signals, or sends them to threads, gets the system's threads. In any other, the
//! kernel gives a signal for the process to the first kernel thread. So if the program may have a handler,
//! `main` keeps that one: handlers run on `main`, and end its waits as POSIX says. A thread that `main` joins
//! before it has started runs there too, and takes the signals meanwhile.

use std::ffi::{c_int, c_uint};

use crate::base::{Errno, Status, kernel_thread};
use crate::boundary::{Caller, Entry, enter};
use crate::crew::{self, Kept};
use crate::mode::needs;
use crate::state::{Interruptible, local, set_inside};

/// Has the caller keep its kernel thread for good if signals come there, and tells whether they do.
#[inline(always)]
pub(crate) fn take_signals(caller: &Caller) -> bool {
    let own = &caller.slot.own;
    let takes_them = own.is_main.get() && needs().has_handlers;
    if takes_them && !own.takes_signals.replace(true) {
        local().keep();
    }
    takes_them
}

/// Makes a wait that can time out end with `EINTR` after a handler, unless that restarts calls.
#[inline(always)]
pub(crate) fn interruptibly(
    caller: &mut Caller,
    wait: impl FnOnce(&mut Caller) -> Status,
) -> Status {
    if !take_signals(caller) {
        return wait(caller);
    }
    let (local, _kept) = (local(), Kept::new());
    local.interruptible.set(Interruptible::Yes);
    match (wait(caller), local.interruptible.replace(Interruptible::No)) {
        (Err(Errno::TIMED_OUT), Interruptible::Interrupted) => Err(Errno::INTERRUPTED),
        (status, _) => status,
    }
}

/// Whether the caller has to sleep in the kernel: signals come to it, or it is a handler that has
/// interrupted the runtime. The caller is in `greenfork_text`.
#[inline(always)]
pub(crate) fn sleeps_in_kernel() -> bool {
    let was_inside = set_inside(true);
    let is_main = || {
        (local().thread.get()).map_or_else(kernel_thread::is_main, |slot| slot.own.is_main.get())
    };
    let answer = was_inside || needs().has_handlers && is_main();
    set_inside(was_inside);
    answer
}

/// Makes a system call that blocks, with the caller's worker elsewhere meanwhile. The caller is in `greenfork_text`.
#[inline(always)]
pub(crate) fn without_worker<R>(call: impl FnOnce() -> R) -> R {
    let is_green = local().worker.get().is_some() && !local().carrier.lease.is_in_use();
    if is_green {
        leave_worker();
    }
    let result = call();
    if is_green {
        enter(Entry::Yield, |_| ());
    }
    result
}

/// POSIX has a handler end this sleep, but names no error for that. Programs rely on the library to
/// report none, so it does only if a handler has asked for calls to fail.
#[inline(always)]
pub(crate) fn usleep_in_kernel(micros: c_uint) -> c_int {
    // SAFETY: it has no preconditions.
    let sleep = || unsafe { libc::usleep(micros) };
    without_worker(|| {
        if sleep() != 0 && has_handler_that_fails_calls() {
            -1
        } else {
            0
        }
    })
}

fn has_handler_that_fails_calls() -> bool {
    // The runtime handles the first two, and libc keeps the others.
    let is_programs = |&signal: &c_int| {
        !matches!(signal, libc::SIGSEGV | libc::SIGBUS) && !(32..libc::SIGRTMIN()).contains(&signal)
    };
    (1..=libc::SIGRTMAX()).filter(is_programs).any(|signal| {
        // SAFETY: `sigaction` is plain data, and with no new action the call only fills it in.
        let action = unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            libc::sigaction(signal, std::ptr::null(), &mut action);
            action
        };
        let is_spent = action.sa_flags & libc::SA_RESETHAND != 0;
        (action.sa_sigaction > libc::SIG_IGN || is_spent) && action.sa_flags & libc::SA_RESTART == 0
    })
}

#[inline(never)]
#[unsafe(link_section = "greenfork_text")]
extern "C" fn leave_worker() {
    enter(Entry::Yield, |caller| take_signals(caller));
    set_inside(true);
    let (local, saved) = (local(), local().save());
    crew::rejoin_if_lost(local);
    crew::step_aside();
    local.set_errno(saved.errno);
    set_inside(false);
}
