//! Signals between threads, which are not the operating system's.

use std::ffi::{c_int, c_uint};
use std::ptr;

use runtime::signal::{self, Signal};

use crate::base::{Errno, Out, Status, require};
use crate::boundary::{Callback, Caller};
use crate::preempt::checkpoint;
use crate::state::{FloatState, Handle, Slot, local};

pub(crate) type Handler = unsafe extern "C" fn(c_int);

fn checked(number: c_int) -> Result<Signal, Errno> {
    Signal::new(number as u32).ok_or(Errno::INVALID)
}

/// Zero only checks the handle.
pub(crate) fn kill(caller: &mut Caller, handle: Handle, number: c_int) -> Status {
    let signal = (number != 0).then(|| checked(number)).transpose()?;
    let thread = Slot::find(handle)?.thread()?.clone();
    if let Some(signal) = signal {
        thread.signal(signal);
        // A thread that signals itself has run the handler by the time the call returns.
        checkpoint(local(), caller.slot);
    }
    Ok(())
}

/// With no handler, the signal is ignored.
pub(crate) fn set_handler(caller: &mut Caller, number: c_int, handler: Option<Handler>) -> Status {
    let slot = caller.slot;
    signal::set_handler(checked(number)?, move |signal: Signal| {
        if let Some(handler) = handler {
            let number = ptr::without_provenance_mut(signal.number() as usize);
            let caller: Caller = Caller::start(slot, FloatState::INITIAL);
            // SAFETY: the program gave the handler for this signal.
            unsafe { caller.call_back(Callback::Handler(handler), number) };
        }
    });
    Ok(())
}

/// Bit `n - 1` of `mask` stands for signal `n`.
pub(crate) fn wait(_: &mut Caller, mask: c_uint, number: Option<Out<c_int>>) -> Status {
    require(mask != 0, Errno::INVALID)?;
    let bits = (0..c_uint::BITS).filter(|bit| mask >> bit & 1 != 0);
    let signals: Vec<Signal> = bits.filter_map(|bit| Signal::new(bit + 1)).collect();
    let taken = signal::wait(&signals);
    if let Some(number) = number {
        number.write(taken.number() as c_int);
    }
    Ok(())
}
