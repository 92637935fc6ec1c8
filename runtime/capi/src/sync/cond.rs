//! Condition variables.

use std::sync::atomic::AtomicI32;
use std::sync::atomic::Ordering::Relaxed;

use libc::{clockid_t, timespec};
use runtime::internals::c;

use super::attr::Attribute;
use super::mutex::Mutex;
use crate::base::{Deadline, Errno, Out, Status, check_clock, require, timeout};
use crate::boundary::Caller;

const DESTROYED: clockid_t = -1;

/// `gf_cond_t`. All-zero bytes are one that goes by `CLOCK_REALTIME`.
#[repr(C)]
pub(crate) struct Cond {
    raw: c::Condvar,
    clock: AtomicI32,
}

const _: () = assert!(size_of::<Cond>() <= 48 && libc::CLOCK_REALTIME == 0);

impl Cond {
    fn open(&self) -> Result<&c::Condvar, Errno> {
        check_clock(self.clock.load(Relaxed)).map(|()| &self.raw)
    }

    fn wait(&self, caller: &Caller, mutex: &Mutex, deadline: Option<Deadline>) -> Status {
        let (condvar, (_, raw), timeout) = (self.open()?, mutex.open()?, timeout(deadline)?);
        require(caller.slot.own.is(raw.owner()), Errno::NOT_OWNER)?;
        let depth = mutex.depth.load(Relaxed);
        mutex.depth.store(0, Relaxed);
        // SAFETY: the caller is the owner.
        let waited = unsafe { condvar.wait(raw, timeout) };
        mutex.depth.store(depth, Relaxed);
        Ok(waited?)
    }
}

pub(crate) fn init(_: &mut Caller, cond: Out<Cond>, clock: Option<&Attribute>) -> Status {
    let clock = Attribute::or_default(clock)?;
    check_clock(clock)?;
    cond.write(Cond {
        raw: c::Condvar::default(),
        clock: AtomicI32::new(clock),
    });
    Ok(())
}

pub(crate) fn destroy(_: &mut Caller, cond: &Cond) -> Status {
    require(!cond.open()?.is_busy(), Errno::BUSY)?;
    cond.clock.store(DESTROYED, Relaxed);
    Ok(())
}

pub(crate) fn wait(caller: &mut Caller, cond: &Cond, mutex: &Mutex) -> Status {
    cond.wait(caller, mutex, None)
}

pub(crate) fn timed_wait(
    caller: &mut Caller,
    cond: &Cond,
    mutex: &Mutex,
    time: &timespec,
) -> Status {
    clock_wait(caller, cond, mutex, cond.clock.load(Relaxed), time)
}

pub(crate) fn clock_wait(
    caller: &mut Caller,
    cond: &Cond,
    mutex: &Mutex,
    clock: clockid_t,
    time: &timespec,
) -> Status {
    cond.wait(caller, mutex, Some(Deadline(clock, time)))
}

pub(crate) fn signal(_: &mut Caller, cond: &Cond) -> Status {
    cond.open().map(|condvar| condvar.notify(1))
}

pub(crate) fn broadcast(_: &mut Caller, cond: &Cond) -> Status {
    cond.open().map(|condvar| condvar.notify(usize::MAX))
}
