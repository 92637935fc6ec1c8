//! Read-write locks. A waiting writer holds back new readers, except those that hold a read lock
//! already: it may be this one, which POSIX lets them take again.

use std::mem::MaybeUninit;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use libc::{CLOCK_REALTIME, clockid_t, timespec};
use runtime::internals::c::{self, Access};

use super::attr::Attribute;
use crate::base::{Deadline, Errno, Out, Status, require, timeout};
use crate::boundary::Caller;

pub(crate) const READ: bool = false;
pub(crate) const WRITE: bool = true;

/// `gf_rwlock_t`. All-zero bytes are an unlocked one.
#[repr(C)]
pub(crate) struct RwLock {
    raw: c::RwLock,
    destroyed: AtomicU32,
}

// glibc's initialiser for a lock that prefers writers sets a word at this offset.
const _: () = assert!(size_of::<RwLock>() <= 48);

impl RwLock {
    fn open(&self) -> Result<&c::RwLock, Errno> {
        require(self.destroyed.load(Relaxed) == 0, Errno::INVALID).map(|()| &self.raw)
    }

    /// Takes the lock if it can at once, and otherwise leaves that to `wait`.
    fn take(&self, caller: &Caller, writes: bool, wait: impl FnOnce(Access) -> Status) -> Status {
        let held = &caller.slot.own.read_locks;
        let access = match (writes, held.get()) {
            (WRITE, _) => Access::Write,
            (READ, 0) => Access::Read,
            (READ, u32::MAX) => return Err(Errno::AGAIN),
            (READ, _) => Access::ReadRecursive,
        };
        if !self.open()?.try_lock(access) {
            wait(access)?;
        }
        held.update(|count| count + u32::from(!writes));
        Ok(())
    }

    fn lock(&self, caller: &Caller, writes: bool, deadline: Option<Deadline>) -> Status {
        self.take(caller, writes, |access| {
            require(!caller.slot.own.is(self.raw.writer()), Errno::DEADLOCK)?;
            Ok(self.raw.lock(access, timeout(deadline)?)?)
        })
    }
}

pub(crate) fn init(_: &mut Caller, lock: Out<RwLock>, attribute: Option<&Attribute>) -> Status {
    Attribute::or_default(attribute)?;
    *lock = MaybeUninit::zeroed();
    Ok(())
}

pub(crate) fn destroy(_: &mut Caller, lock: &RwLock) -> Status {
    require(!lock.open()?.is_busy(), Errno::BUSY)?;
    lock.destroyed.store(1, Relaxed);
    Ok(())
}

pub(crate) fn lock<const WRITES: bool>(caller: &mut Caller, lock: &RwLock) -> Status {
    lock.lock(caller, WRITES, None)
}

pub(crate) fn try_lock<const WRITES: bool>(caller: &mut Caller, lock: &RwLock) -> Status {
    lock.take(caller, WRITES, |_| Err(Errno::BUSY))
}

pub(crate) fn timed_lock<const WRITES: bool>(
    caller: &mut Caller,
    lock: &RwLock,
    time: &timespec,
) -> Status {
    clock_lock::<WRITES>(caller, lock, CLOCK_REALTIME, time)
}

pub(crate) fn clock_lock<const WRITES: bool>(
    caller: &mut Caller,
    lock: &RwLock,
    clock: clockid_t,
    time: &timespec,
) -> Status {
    lock.lock(caller, WRITES, Some(Deadline(clock, time)))
}

pub(crate) fn unlock(caller: &mut Caller, lock: &RwLock) -> Status {
    let (raw, own) = (lock.open()?, &caller.slot.own);
    match raw.writer() {
        None => {
            require(raw.is_held() && own.read_locks.get() > 0, Errno::NOT_OWNER)?;
            own.read_locks.update(|count| count - 1);
        }
        writer => require(own.is(writer), Errno::NOT_OWNER)?,
    }
    // SAFETY: the caller is the writer, or as far as can be known one of the readers.
    unsafe { raw.unlock() };
    Ok(())
}
