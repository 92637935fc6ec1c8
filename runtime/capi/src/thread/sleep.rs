//! Sleeps, and other ways to let a worker get on with something else.

use std::ffi::{c_int, c_uint, c_void};
use std::time::Duration;

use libc::{CLOCK_MONOTONIC, clockid_t, timespec};

use super::create::Routine;
use crate::base::{Deadline, Errno, Status, check_clock, require, time};
use crate::boundary::Caller;
use crate::state::{FloatState, local, set_inside};

#[inline(always)]
pub(crate) fn yield_now(caller: &mut Caller) -> Status {
    match caller.worker() {
        Some(worker) => {
            if worker.has_requests() {
                local().cpu.sample(caller.slot);
            }
            worker.yield_now();
        }
        None => std::thread::yield_now(),
    }
    Ok(())
}

/// Whether green threads can sleep by `clock`.
pub(crate) fn can_sleep_by(clock: clockid_t) -> bool {
    matches!(clock, CLOCK_MONOTONIC | libc::CLOCK_REALTIME)
}

fn sleep_for(caller: &Caller, length: Duration) {
    local().cpu.sample(caller.slot);
    runtime::sleep(length);
}

fn sleep_length(clock: clockid_t, flags: c_int, time: &timespec) -> Result<Duration, Errno> {
    let is_unsupported = matches!(
        clock,
        libc::CLOCK_BOOTTIME | libc::CLOCK_TAI | libc::CLOCK_PROCESS_CPUTIME_ID
    );
    require(!is_unsupported, Errno::NOT_SUPPORTED)?;
    check_clock(clock)?;
    if flags & libc::TIMER_ABSTIME != 0 {
        return Deadline(clock, time).remaining();
    }
    require(time.tv_sec >= 0, Errno::INVALID)?;
    time::duration(time)
}

pub(crate) fn nanosleep(caller: &mut Caller, time: &timespec) -> Status {
    sleep_length(CLOCK_MONOTONIC, 0, time).map(|length| sleep_for(caller, length))
}

/// No green sleep is cut short, so there is never a remainder to store.
pub(crate) fn posix_nanosleep(caller: &mut Caller, time: &timespec, _left: *mut c_void) -> Status {
    nanosleep(caller, time)
}

pub(crate) fn clock_nanosleep(
    caller: &mut Caller,
    clock: clockid_t,
    flags: c_int,
    time: &timespec,
    _left: *mut c_void,
) -> Status {
    sleep_length(clock, flags, time).map(|length| sleep_for(caller, length))
}

pub(crate) fn sleep(caller: &mut Caller, seconds: c_uint) -> Status {
    sleep_for(caller, Duration::from_secs(seconds.into()));
    Ok(())
}

pub(crate) fn usleep(caller: &mut Caller, micros: c_uint) -> Status {
    sleep_for(caller, Duration::from_micros(micros.into()));
    Ok(())
}

/// Sleeps on the kernel thread, for a signal handler that cannot switch.
pub(crate) fn block(duration: Duration) -> c_int {
    std::thread::sleep(duration);
    0
}

/// As [`block`], with the arguments and the result of `clock_nanosleep`.
pub(crate) fn block_by(clock: clockid_t, flags: c_int, time: Option<&timespec>) -> c_int {
    let length = time
        .ok_or(Errno::INVALID)
        .and_then(|time| sleep_length(clock, flags, time));
    length.map_or_else(|errno| errno.0, block)
}

/// As [`block`], with the argument and the result of `nanosleep`.
pub(crate) fn posix_block(time: Option<&timespec>) -> c_int {
    let errno = block_by(CLOCK_MONOTONIC, 0, time);
    if errno == 0 {
        return 0;
    }
    Errno(errno).set();
    -1
}

/// Runs `routine` off the workers, and takes `errno` and the floating-point state there and back.
pub(crate) fn blocking(
    caller: &mut Caller,
    routine: Option<Routine>,
    argument: *mut c_void,
) -> *mut c_void {
    let Some(routine) = routine else {
        caller.saved.errno = libc::EINVAL;
        return std::ptr::null_mut();
    };
    let (argument, errno) = (argument.expose_provenance(), caller.saved.errno);
    let float_state: FloatState = caller.float_state;
    let call = move || {
        // The caller may be a plain OS thread, which runs this itself.
        let was_inside = set_inside(false);
        Errno(errno).set();
        float_state.load();
        // SAFETY: the program gave the two together.
        let result = unsafe { routine(std::ptr::with_exposed_provenance_mut(argument)) };
        let outcome = (result.expose_provenance(), Errno::last().0);
        set_inside(was_inside);
        (outcome, FloatState::read_current())
    };
    let result: usize;
    ((result, caller.saved.errno), caller.float_state) = runtime::blocking(call);
    std::ptr::with_exposed_provenance_mut(result)
}
