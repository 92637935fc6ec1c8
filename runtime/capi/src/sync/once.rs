//! One-time initialisation. A control is one `int`, so all green waiters share one condition variable.

use std::ffi::c_int;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};
use std::sync::atomic::{AtomicU8, AtomicU32};

use runtime::sync::{Condvar, Mutex};

use crate::base::{Errno, futex};
use crate::boundary::{Entry, enter};
use crate::crew::Kept;
use crate::library::started;
use crate::state::local;

const NEW: u32 = 0;
const RUNNING: u32 = 1;
const AWAITED: u32 = 2;
const DONE: u32 = 3;

static WAITING: Mutex<()> = Mutex::new(());
static FINISHED: Condvar = Condvar::new();

/// Waits for any running initialiser, and tells whether the caller must now run its own.
fn claim(control: &AtomicU32) -> Result<bool, Errno> {
    loop {
        match control.compare_exchange(NEW, RUNNING, Acquire, Acquire) {
            Ok(_) => return Ok(true),
            Err(DONE) => return Ok(false),
            Err(RUNNING | AWAITED) => {}
            Err(_) => return Err(Errno::INVALID),
        }
        let is_running = || {
            let marked = control.compare_exchange(RUNNING, AWAITED, Acquire, Acquire);
            matches!(marked, Ok(_) | Err(AWAITED))
        };
        if local().worker.get().is_none() {
            while is_running() {
                futex::wait(control, AWAITED);
            }
            continue;
        }
        let mut waiting = WAITING.lock();
        while is_running() {
            FINISHED.wait(&mut waiting);
        }
    }
}

/// Ends a claim, and enters the runtime only if somebody waits.
#[inline(never)]
#[unsafe(link_section = "greenfork_text")]
fn release_claim(control: &AtomicU32, outcome: u32) {
    if control.swap(outcome, AcqRel) != AWAITED {
        return;
    }
    futex::wake_all(control);
    if started().is_some() {
        enter(Entry::Direct, |_| {
            let _waiting = WAITING.lock();
            FINISHED.notify_all();
        });
    }
}

/// A call of the program's routine, which may end in a C++ exception.
struct Attempt<'a> {
    control: &'a AtomicU32,
    outcome: u32,
    keeps_kernel_thread: bool,
}

impl Drop for Attempt<'_> {
    #[inline(never)]
    #[unsafe(link_section = "greenfork_text")]
    fn drop(&mut self) {
        release_claim(self.control, self.outcome);
        if self.keeps_kernel_thread {
            local().stop_keeping();
        }
    }
}

/// Under `std::call_once`, which passes its callable in thread-locals, the caller keeps its kernel thread.
#[unsafe(no_mangle)]
#[unsafe(link_section = "greenfork_text")]
pub(crate) extern "C-unwind" fn gf_once(
    control: Option<&AtomicU32>,
    routine: Option<unsafe extern "C-unwind" fn()>,
) -> c_int {
    let (Some(control), Some(routine)) = (control, routine) else {
        return Errno::INVALID.0;
    };
    if control.load(Acquire) == DONE {
        return 0;
    }
    let (claimed, keeps_kernel_thread) = enter(Entry::Yield, |_| {
        let local = local();
        let kept = local.is_calling_once().then(Kept::new);
        let claimed = claim(control);
        let goes_on_keeping = kept.is_some() && claimed == Ok(true);
        if goes_on_keeping {
            local.keep();
        }
        (claimed, goes_on_keeping)
    });
    if claimed == Ok(true) {
        let mut attempt = Attempt {
            control,
            outcome: NEW,
            keeps_kernel_thread,
        };
        // SAFETY: the program gave the routine, which takes no argument.
        unsafe { routine() };
        attempt.outcome = DONE;
        drop(attempt);
    }
    claimed.err().map_or(0, |errno| errno.0)
}

/// The guard of a function-local static in C++. The ABI fixes its size and its first byte.
///
/// The functions below replace those of the C++ library, whose waiters would block the worker that
/// the initialiser needs. They run before `main` too, and on the system's threads, so
/// they never start the runtime.
#[repr(C)]
struct Guard {
    is_done: AtomicU8,
    control: AtomicU32,
}

#[unsafe(no_mangle)]
#[unsafe(link_section = "greenfork_text")]
extern "C" fn __cxa_guard_acquire(guard: &Guard) -> c_int {
    let control = &guard.control;
    let is_claimed = match control.compare_exchange(NEW, RUNNING, Acquire, Acquire) {
        // The C++ library may have finished it, if this one was loaded later.
        Ok(_) if guard.is_done.load(Acquire) != 0 => {
            release_claim(control, DONE);
            false
        }
        Ok(_) => true,
        Err(DONE) => false,
        Err(_) if local().worker.get().is_none() => claim(control) == Ok(true),
        Err(_) => enter(Entry::Yield, |_| claim(control) == Ok(true)),
    };
    is_claimed.into()
}

#[unsafe(no_mangle)]
#[unsafe(link_section = "greenfork_text")]
extern "C" fn __cxa_guard_release(guard: &Guard) {
    guard.is_done.store(1, Release);
    release_claim(&guard.control, DONE);
}

#[unsafe(no_mangle)]
#[unsafe(link_section = "greenfork_text")]
extern "C" fn __cxa_guard_abort(guard: &Guard) {
    release_claim(&guard.control, NEW);
}
