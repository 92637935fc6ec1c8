//! What a thread can do to itself.

use std::panic;
use std::time::Duration;

use super::Thread;
use crate::task::{Alerts, Cancelled, Exit, Kind, Marks, Reason, Record, Wakeup};
use crate::wait::{Call, Moment, Wait};

/// The calling thread, green or not.
#[inline]
pub fn current() -> Thread {
    Thread::new(Call::enter().task())
}

/// Lets the other threads that are ready or queued on this worker have a turn.
#[inline(always)]
pub fn yield_now() {
    Call::enter_no_switch().yield_now();
}

/// Gives way if the thread's time slice is over, runs its signal handlers, and unwinds if it has
/// been cancelled. With none of that to do, it costs a load and a branch.
///
/// Put it in a long loop that makes no other runtime call.
#[inline(always)]
pub fn checkpoint() {
    Call::enter_cancellable();
}

/// Whether the calling thread has been [cancelled](Thread::cancel), or the `join` side or loop item that it is
/// running has. This call does not unwind.
pub fn is_cancelled() -> bool {
    let call: Call = Call::enter();
    let thread: &Record = call.thread();
    thread.parker.has(Alerts::ANY_CANCEL)
        || thread.marks.has(Marks::NO_CANCEL) && thread.has_cancelled_region()
}

/// Waits for the calling thread's token, which [`Thread::unpark`] gives, and consumes it.
///
/// Tokens do not add up. Unlike [`std::thread::park`], this never returns without one.
pub fn park() {
    park_until(&Call::enter_cancellable(), Moment::NEVER);
}

/// As [`park`], but returns after `timeout` even with no token.
pub fn park_timeout(timeout: Duration) {
    let call = Call::enter_cancellable();
    park_until(&call, call.deadline_after(timeout));
}

fn park_until(call: &Call, deadline: Moment) {
    let wait = Wait::new(Reason::Park)
        .listening(Alerts::TOKEN)
        .until(deadline);
    while !call.thread().parker.take(Alerts::TOKEN) && call.park(wait) != Wakeup::TimedOut {
        call.unwind_if_cancelled();
    }
}

/// Suspends the calling thread for at least `duration`, while its worker runs others.
pub fn sleep(duration: Duration) {
    let call = Call::enter_cancellable();
    if duration.is_zero() {
        return call.yield_now();
    }
    let wait = Wait::new(Reason::Sleep).until(call.deadline_after(duration));
    while call.park(wait) != Wakeup::TimedOut {
        call.unwind_if_cancelled();
    }
}

/// Ends the calling green thread with `value` as its result, by unwinding its stack.
///
/// Destructors run, and nothing is printed. From inside a [`join`](crate::join), it ends the thread
/// that called the `join`.
///
/// If `value` is not of the type that the thread returns, the thread ends as if it had panicked.
/// Lifetimes cannot be checked at run time, so a thread that may borrow (a scoped one, or the job of
/// [`Runtime::run`](crate::Runtime::run)) can exit only with `()`, a primitive or a `String`.
///
/// ```
/// let handle = greenfork::spawn(|| -> u32 { greenfork::thread::exit(7_u32) });
/// assert_eq!(handle.join().unwrap(), 7);
/// ```
///
/// # Panics
///
/// On a plain OS thread or in a `join` that one has called, and under `panic = "abort"`.
#[track_caller]
pub fn exit<T: Send + 'static>(value: T) -> ! {
    let call = Call::enter_no_switch();
    if !Cancelled::UNWINDS {
        panic!("thread::exit has to unwind, which `panic = \"abort\"` rules out");
    }
    // SAFETY: the calling thread is running.
    let thread: &Record = unsafe { call.thread().iter_lineage() }
        .last()
        .unwrap_or(call.thread());
    assert!(
        !thread.status.is(Kind::ExternalWaiter) && !thread.status.is(Kind::Adopted),
        "thread::exit was called on a plain OS thread"
    );
    panic::resume_unwind(Box::new(Exit::new(value)))
}
