//! Mutexes of the three types.

use std::ffi::c_int;
use std::mem::MaybeUninit;
use std::ptr;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::Duration;

use libc::{clockid_t, timespec};
use runtime::internals::c::{self, Failure};

use super::attr::{Attribute, Kind};
use crate::base::{Deadline, Errno, Out, Status, report, require, timeout};
use crate::boundary::Caller;
use crate::state::Slot;

/// The states other than a [`Kind`].
const UNUSED: u32 = 0;
const INITIALISING: u32 = 4;
const DESTROYED: u32 = 5;

/// Where a static initialiser puts the type, in `int`s. That is glibc's choice.
const TYPE_INDEX: usize = 4;

/// `gf_mutex_t`.
#[repr(C)]
pub(crate) struct Mutex {
    state: AtomicU32,
    /// How often the owner has locked it again.
    pub(super) depth: AtomicU32,
    /// Not valid while the state is `UNUSED`, as the type may be in the middle of it.
    raw: std::cell::UnsafeCell<MaybeUninit<c::Mutex>>,
}

const _: () = assert!(size_of::<Mutex>() == 40 && align_of::<Mutex>() == 8);

impl Mutex {
    #[inline(always)]
    pub(super) fn open(&self) -> Result<(Kind, &c::Mutex), Errno> {
        self.open_if_used().map_or_else(|| self.initialise(), Ok)
    }

    #[inline(always)]
    fn open_if_used(&self) -> Option<(Kind, &c::Mutex)> {
        let kind = match self.state.load(Acquire) {
            1 => Kind::Normal,
            2 => Kind::Recursive,
            3 => Kind::ErrorCheck,
            _ => return None,
        };
        // SAFETY: it was all zero, which is valid, before the state became a kind.
        Some((kind, unsafe { (*self.raw.get()).assume_init_ref() }))
    }

    /// On first use, moves the type that a static initialiser left inside `raw` to `state`.
    #[cold]
    fn initialise(&self) -> Result<(Kind, &c::Mutex), Errno> {
        match self
            .state
            .compare_exchange(UNUSED, INITIALISING, Acquire, Relaxed)
        {
            Ok(_) => {
                // SAFETY: the word is within `raw`, which nobody else touches in this state.
                let number = unsafe {
                    let word = self.raw.get().cast::<c_int>().add(TYPE_INDEX - 2);
                    ptr::replace(word, 0)
                };
                let state = Kind::from_type(number).map_or(DESTROYED, |kind| kind as u32);
                self.state.store(state, Release);
            }
            Err(..=INITIALISING) => std::thread::yield_now(),
            Err(_) => return Err(Errno::INVALID),
        }
        while self.state.load(Relaxed) == INITIALISING {
            std::thread::yield_now();
        }
        self.open()
    }

    fn relock(&self) -> Status {
        let depth = self.depth.load(Relaxed).checked_add(1);
        self.depth.store(depth.ok_or(Errno::AGAIN)?, Relaxed);
        Ok(())
    }

    #[inline(always)]
    fn lock(&self, caller: &Caller, deadline: Option<Deadline>) -> Status {
        let (kind, raw) = self.open()?;
        if raw.try_lock(caller.slot.own.id.get()) {
            return Ok(());
        }
        match (kind, caller.slot.own.is(raw.owner())) {
            (Kind::Recursive, true) => self.relock(),
            (Kind::ErrorCheck, true) => Err(Errno::DEADLOCK),
            _ => contend(kind, raw, deadline).inspect(|()| note_owner(caller.slot, raw)),
        }
    }
}

/// A handler that calls `exit` while its thread waits takes locks as a plain OS thread.
fn note_owner(slot: &Slot, raw: &c::Mutex) {
    if let Some(owner) = raw.owner().filter(|&owner| owner != slot.own.id.get()) {
        slot.own.other_id.set(owner);
    }
}

#[inline(never)]
fn contend(kind: Kind, raw: &c::Mutex, deadline: Option<Deadline>) -> Status {
    match raw.lock(timeout(deadline)?) {
        // POSIX has this type deadlock, and its users do not look at the result.
        Err(Failure::Deadlock(deadlock)) if kind == Kind::Normal => {
            report(deadlock);
            // A wait with a timeout is never refused.
            while raw.lock(Some(Duration::from_secs(1 << 30))).is_err() {}
            Ok(())
        }
        result => Ok(result?),
    }
}

pub(crate) fn init(_: &mut Caller, mutex: Out<Mutex>, kind: Option<&Attribute>) -> Status {
    let kind = Kind::from_type(Attribute::or_default(kind)?)?;
    mutex.write(Mutex {
        state: AtomicU32::new(kind as u32),
        depth: AtomicU32::new(0),
        raw: MaybeUninit::zeroed().into(),
    });
    Ok(())
}

pub(crate) fn destroy(_: &mut Caller, mutex: &Mutex) -> Status {
    require(!mutex.open()?.1.is_busy(), Errno::BUSY)?;
    mutex.state.store(DESTROYED, Relaxed);
    Ok(())
}

#[inline(always)]
pub(crate) fn lock_if_free(slot: &Slot, mutex: &Mutex) -> bool {
    let opened = mutex.open_if_used();
    opened.is_some_and(|(_, raw)| raw.try_lock(slot.own.id.get()))
}

#[inline(always)]
pub(crate) fn unlock_if_uncontended(slot: &Slot, mutex: &Mutex) -> bool {
    let opened = mutex
        .open_if_used()
        .filter(|_| mutex.depth.load(Relaxed) == 0);
    // SAFETY: that is the caller's id.
    opened.is_some_and(|(_, raw)| unsafe { raw.try_unlock(slot.own.id.get()) })
}

pub(crate) fn lock(caller: &mut Caller, mutex: &Mutex) -> Status {
    mutex.lock(caller, None)
}

pub(crate) fn timed_lock(caller: &mut Caller, mutex: &Mutex, time: &timespec) -> Status {
    clock_lock(caller, mutex, libc::CLOCK_REALTIME, time)
}

pub(crate) fn clock_lock(
    caller: &mut Caller,
    mutex: &Mutex,
    clock: clockid_t,
    time: &timespec,
) -> Status {
    mutex.lock(caller, Some(Deadline(clock, time)))
}

pub(crate) fn try_lock(caller: &mut Caller, mutex: &Mutex) -> Status {
    let (kind, raw) = mutex.open()?;
    if raw.try_lock(caller.slot.own.id.get()) {
        return Ok(());
    }
    let may_relock = kind == Kind::Recursive && caller.slot.own.is(raw.owner());
    require(may_relock, Errno::BUSY)?;
    mutex.relock()
}

pub(crate) fn unlock(caller: &mut Caller, mutex: &Mutex) -> Status {
    let (_, raw) = mutex.open()?;
    require(caller.slot.own.is(raw.owner()), Errno::NOT_OWNER)?;
    match mutex.depth.load(Relaxed) {
        // SAFETY: the caller is the owner.
        0 => unsafe { raw.unlock() },
        depth => mutex.depth.store(depth - 1, Relaxed),
    }
    Ok(())
}
