//! Barriers. The runtime's does not fit in the C type, so that holds a pointer to it.

use std::ffi::c_uint;
use std::ptr;
use std::sync::atomic::{AtomicPtr, Ordering};

use runtime::internals::c;

use super::attr::Attribute;
use crate::base::{Errno, Out, Status, require};
use crate::boundary::Caller;

/// Not an error, but returned in the place of one.
const SERIAL_THREAD: Errno = Errno(-1);

/// `gf_barrier_t`. It is null once destroyed.
#[repr(transparent)]
pub(crate) struct Barrier(AtomicPtr<c::Barrier>);

impl Barrier {
    fn open(&self) -> Result<&c::Barrier, Errno> {
        // SAFETY: it is null or from `init`, and is not freed while a thread waits on it.
        unsafe { self.0.load(Ordering::Relaxed).as_ref() }.ok_or(Errno::INVALID)
    }
}

pub(crate) fn init(
    _: &mut Caller,
    barrier: Out<Barrier>,
    attribute: Option<&Attribute>,
    parties: c_uint,
) -> Status {
    Attribute::or_default(attribute)?;
    require(parties > 0, Errno::INVALID)?;
    let raw = Box::new(c::Barrier::new(parties as usize));
    barrier.write(Barrier(AtomicPtr::new(Box::into_raw(raw))));
    Ok(())
}

pub(crate) fn destroy(_: &mut Caller, barrier: &Barrier) -> Status {
    require(!barrier.open()?.is_busy(), Errno::BUSY)?;
    let raw = barrier.0.swap(ptr::null_mut(), Ordering::Relaxed);
    require(!raw.is_null(), Errno::INVALID)?;
    // SAFETY: it is from `init`, and threads that it has released do not touch it again.
    drop(unsafe { Box::from_raw(raw) });
    Ok(())
}

pub(crate) fn wait(_: &mut Caller, barrier: &Barrier) -> Status {
    require(!barrier.open()?.wait(), SERIAL_THREAD)
}
