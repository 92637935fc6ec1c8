//! Counting semaphores.

use std::ffi::{c_int, c_uint};

use libc::{clockid_t, timespec};
pub(crate) use runtime::internals::c::Semaphore;

use crate::base::{Deadline, Errno, Out, Status, require};
use crate::boundary::Caller;

pub(super) const MOST_PERMITS: usize = c_int::MAX as usize;

const _: () = assert!(size_of::<Semaphore>() <= 32);

pub(crate) fn init(_: &mut Caller, semaphore: Out<Semaphore>, permits: c_uint) -> Status {
    require(permits as usize <= MOST_PERMITS, Errno::INVALID)?;
    semaphore.write(Semaphore::new(permits as usize));
    Ok(())
}

pub(crate) fn destroy(_: &mut Caller, semaphore: &Semaphore) -> Status {
    require(!semaphore.is_busy(), Errno::BUSY)
}

pub(crate) fn wait(_: &mut Caller, semaphore: &Semaphore) -> Status {
    Ok(semaphore.acquire(None)?)
}

pub(crate) fn try_wait(_: &mut Caller, semaphore: &Semaphore) -> Status {
    require(semaphore.try_acquire(), Errno::AGAIN)
}

pub(crate) fn timed_wait(caller: &mut Caller, semaphore: &Semaphore, time: &timespec) -> Status {
    clock_wait(caller, semaphore, libc::CLOCK_REALTIME, time)
}

pub(crate) fn clock_wait(
    _: &mut Caller,
    semaphore: &Semaphore,
    clock: clockid_t,
    time: &timespec,
) -> Status {
    if !semaphore.try_acquire() {
        semaphore.acquire(Some(Deadline(clock, time).remaining()?))?;
    }
    Ok(())
}

pub(crate) fn post(_: &mut Caller, semaphore: &Semaphore) -> Status {
    require(semaphore.release(MOST_PERMITS), Errno::OVERFLOW)
}

pub(crate) fn value(_: &mut Caller, semaphore: &Semaphore, value: Out<c_int>) -> Status {
    value.write(semaphore.available() as c_int);
    Ok(())
}
