//! Keeping a thread from being preempted, and on its kernel thread.

use std::ptr;
use std::sync::atomic::Ordering::Relaxed;

use crate::base::{Errno, Status};
use crate::boundary::Caller;
use crate::crew::Kept;
use crate::preempt::checkpoint;
use crate::state::local;

/// Lets no other thread have the caller's worker unless it waits or yields, until as many calls of [`admit`].
pub(crate) fn exclude(caller: &mut Caller) -> Status {
    disable(caller).map(|()| _ = local().carrier.exclusions.fetch_add(1, Relaxed))
}

pub(crate) fn admit(caller: &mut Caller) -> Status {
    let exclusions = &local().carrier.exclusions;
    exclusions.store(exclusions.load(Relaxed).saturating_sub(1), Relaxed);
    enable(caller)
}

/// Keeps the caller from being preempted or moved, until as many calls of [`enable`].
fn disable(caller: &mut Caller) -> Status {
    let preempt_count = &caller.slot.own.preempt_count;
    preempt_count.set(preempt_count.get().checked_add(1).ok_or(Errno::AGAIN)?);
    local().keep();
    Ok(())
}

fn enable(caller: &mut Caller) -> Status {
    let (local, preempt_count) = (local(), &caller.slot.own.preempt_count);
    preempt_count.set(preempt_count.get().checked_sub(1).ok_or(Errno::NOT_OWNER)?);
    local.stop_keeping();
    Kept::set(local.keeps.get() != 0);
    checkpoint(local, caller.slot);
    Ok(())
}

// A stream's lock belongs to the kernel thread, so its holder must not be moved.
unsafe extern "C" {
    fn flockfile(stream: Stream);
    fn ftrylockfile(stream: Stream) -> std::ffi::c_int;
    fn funlockfile(stream: Stream);
}

/// A `FILE` that the program has open.
pub(crate) type Stream = ptr::NonNull<libc::FILE>;

pub(crate) fn lock_stream(caller: &mut Caller, stream: Stream) -> Status {
    disable(caller)?;
    // SAFETY: the stream is open.
    unsafe {
        // Its holder may be waiting for this worker.
        if ftrylockfile(stream) != 0 {
            caller.outside(|| flockfile(stream));
        }
    }
    Ok(())
}

pub(crate) fn try_lock_stream(caller: &mut Caller, stream: Stream) -> Status {
    // SAFETY: the stream is open.
    match unsafe { ftrylockfile(stream) } {
        0 => disable(caller),
        _ => Err(Errno::BUSY),
    }
}

pub(crate) fn unlock_stream(caller: &mut Caller, stream: Stream) -> Status {
    // SAFETY: the stream is open, and the program has locked it.
    unsafe { funlockfile(stream) };
    enable(caller)
}
