//! Cleanup handlers, and the `pthread_exit` that runs them.
//!
//! In C, `pthread_cleanup_push` registers a jump buffer, behind which the program calls the handler and
//! then asks for the next. In C++ and with `-fexceptions`, handlers and destructors are landing pads, and
//! the stack has to be unwound. A thread may have both.

use std::ffi::{c_int, c_void};
use std::ptr;

use super::end::gf_exit;
use crate::base::{Errno, Out, Status, fatal, require};
use crate::boundary::{Caller, Entry, call_program, enter};
use crate::mode::needs;
use crate::state::Exception;

type Stop =
    unsafe extern "C-unwind" fn(c_int, c_int, u64, *mut c_void, *mut c_void, *mut c_void) -> c_int;

unsafe extern "C-unwind" {
    fn _Unwind_ForcedUnwind(exception: *mut Exception, stop: Stop, argument: *mut c_void) -> c_int;
    fn _Unwind_GetCFA(frame: *mut c_void) -> usize;
    fn _Unwind_GetRegionStart(frame: *mut c_void) -> usize;
    fn _longjmp(buffer: *mut c_void, value: c_int) -> !;
}

pub(crate) fn push(caller: &mut Caller, buffer: *mut c_void) -> Status {
    caller
        .slot
        .own
        .with_ending(|ending| ending.handlers.push(buffer));
    Ok(())
}

pub(crate) fn pop(caller: &mut Caller, buffer: *mut c_void) -> Status {
    // A jump may have left inner ones behind.
    let pop = |handlers: &mut Vec<_>| while handlers.pop().is_some_and(|inner| inner != buffer) {};
    caller
        .slot
        .own
        .with_ending(|ending| pop(&mut ending.handlers));
    Ok(())
}

/// Ends the caller, once its handlers have run. It `unwinds` if its own code has landing pads.
#[inline(never)]
#[unsafe(link_section = "greenfork_text")]
pub(crate) extern "C-unwind" fn exit(result: *mut c_void, unwinds: bool) -> ! {
    enter(Entry::Yield, |caller| {
        caller.slot.own.with_ending(|ending| {
            ending.result = result;
            ending.unwinds = unwinds || needs().has_landing_pads;
        });
    });
    go_on()
}

/// Goes on ending the caller, after a handler.
#[inline(never)]
#[unsafe(link_section = "greenfork_text")]
pub(crate) extern "C-unwind" fn go_on() -> ! {
    extern "C" fn refuse_to_stop() {
        fatal("a thread caught its own pthread_exit, and did not throw it again");
    }
    let unwinding = enter(Entry::Yield, |caller| {
        caller.slot.own.with_ending(|ending| {
            ending.exception.get_mut().on_caught = Some(refuse_to_stop);
            let handler = ending.handlers.last().copied().unwrap_or(ptr::null_mut());
            ending.unwinds.then_some((ending.exception.get(), handler))
        })
    });
    if let Some((exception, handler)) = unwinding {
        // SAFETY: the exception lasts until the thread has finished. The frames are the program's, and
        // this one has nothing to drop. The call returns only if a frame has no unwind table.
        unsafe { _Unwind_ForcedUnwind(exception, stop, handler) };
    }
    jump()
}

/// Lets each frame be unwound, down to the next `handler` or the start of the thread.
///
/// # Safety
/// The arguments are the unwinder's.
unsafe extern "C-unwind" fn stop(
    _version: c_int,
    actions: c_int,
    _class: u64,
    _exception: *mut c_void,
    frame: *mut c_void,
    handler: *mut c_void,
) -> c_int {
    const END_OF_STACK: c_int = 16;
    // SAFETY: the caller's promise.
    let (function, depth) = unsafe { (_Unwind_GetRegionStart(frame), _Unwind_GetCFA(frame)) };
    let is_past_handler = !handler.is_null() && depth > handler.addr();
    if is_past_handler
        || actions & END_OF_STACK != 0
        || function == (call_program as *const ()).addr()
    {
        jump();
    }
    0
}

/// Runs the innermost handler, or with none left ends the caller.
#[inline(never)]
#[unsafe(link_section = "greenfork_text")]
extern "C-unwind" fn jump() -> ! {
    let next = enter(Entry::Yield, |caller| {
        (caller.slot.own).with_ending(|ending| ending.handlers.pop().ok_or(ending.result))
    });
    match next {
        // SAFETY: the program has set the buffer in a frame that is still there. Those above it have
        // nothing to drop.
        Ok(buffer) => unsafe { _longjmp(buffer, 1) },
        Err(result) => gf_exit(result),
    }
}

pub(crate) const STATE: usize = 0;
pub(crate) const TYPE: usize = 1;

/// Sets the caller's state or type of cancellation, each of which has two values.
pub(crate) fn set_cancellation<const WHICH: usize>(
    caller: &mut Caller,
    value: c_int,
    old: Option<Out<c_int>>,
) -> Status {
    require(matches!(value, 0 | 1), Errno::INVALID)?;
    let before = caller.slot.own.cancellation[WHICH].replace(value);
    if let Some(old) = old {
        old.write(before);
    }
    Ok(())
}
