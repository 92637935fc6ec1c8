//! Giving any call a time limit.

use std::error::Error;
use std::time::Duration;
use std::{fmt, io, panic};

use crate::alarm;
use crate::scheduler::cancel;
use crate::task::Failure;
use crate::thread::{self, JoinError};
use crate::wait::{Call, Moment};

/// Calls `f`, and [cancels](crate::Thread::cancel) it if it is still running after `duration`.
///
/// `f` unwinds from whatever it waits for, or at its next [`join`](crate::join) or
/// [`checkpoint`](crate::checkpoint), and takes its branches and scoped threads with it. All that is
/// over when this returns, so `f` may borrow. The caller is not cancelled.
///
/// ```
/// use std::time::Duration;
/// use greenfork::{par, timeout};
///
/// let endless = timeout(Duration::from_millis(10), || {
///     par::for_each(0..usize::MAX, |i| _ = std::hint::black_box(i))
/// });
/// assert!(endless.is_err());
/// assert_eq!(timeout(Duration::from_secs(3600), || 6 * 7), Ok(42));
/// ```
///
/// - **A result is never thrown away.** If `f` returns, however late, this returns `Ok`. So a message
///   that arrives just as the time runs out is either returned or left in its channel. With no time at
///   all, `f` runs as far as its first cancellation point.
/// - Only those points stop `f`. It overruns in a loop that has none, in [`blocking`](crate::blocking)
///   and in [`uncancellable`](crate::uncancellable). Under `panic = "abort"` it has to ask
///   [`is_cancelled`](crate::thread::is_cancelled), and return by itself.
/// - Timeouts nest. If an outer one runs out first, or the caller is cancelled, `f` is cancelled and
///   the caller unwinds too.
/// - `f` is a green thread of its own, with the caller's priority and stack size, and with fresh
///   [green locals](crate::green_local). From a plain OS thread it runs on the global runtime. Inside
///   [`exclusive`](crate::exclusive) it runs on the caller's kernel thread, and is inside too.
///
/// A runtime without time slices reads no clock while a thread computes. Its timeouts are kept by one
/// kernel thread for the whole process, which starts with the first of them.
///
/// # Errors
///
/// If `f` was stopped because the time ran out.
///
/// # Panics
///
/// If `f` does. Also if it gets no stack, or something else cancels its thread before the time is up.
#[track_caller]
pub fn timeout<F, T>(duration: Duration, f: F) -> Result<T, TimedOut>
where
    F: FnOnce() -> T + Send,
    T: Send,
{
    let call = Call::enter_cancellable();
    let deadline = call.deadline_after(duration);
    let outcome = thread::delegate(&call, deadline, move || {
        let call = Call::enter_no_switch();
        let _timers = cancel_at(&call, deadline);
        f()
    });
    outcome.map_err(|failure| explain(&call, *failure, deadline))
}

/// Has the calling green thread cancelled at `deadline`, unless the result is dropped first.
///
/// Its caller could not be relied on for that: this thread may keep their worker from switching.
fn cancel_at(call: &Call, deadline: Moment) -> Option<impl Sized> {
    let worker = call.worker().filter(|_| deadline != Moment::NEVER)?;
    if call.now() >= deadline {
        cancel(&call.task());
        return None;
    }
    // The worker's own timer also moves a simulation's clock, and tells a shutdown to wait.
    let timer = worker.call_at(call.task(), cancel, deadline);
    let has_ticker = worker.pool().config.time_slice.is_some();
    let needs_alarm = !has_ticker && !call.is_simulated();
    let alarm = needs_alarm.then(|| alarm::call_at(call.task(), cancel, deadline));
    Some((timer, alarm))
}

/// Unwinds, unless `failure` is that the time ran out.
#[cold]
#[track_caller]
fn explain(call: &Call, failure: Failure, deadline: Moment) -> TimedOut {
    if let Failure::Panic(payload) = failure {
        panic::resume_unwind(payload);
    }
    call.unwind_if_cancelled();
    assert!(
        matches!(failure, Failure::Cancelled) && call.now() >= deadline,
        "the closure of a timeout did not finish: {}",
        JoinError::from_failure(Box::new(failure))
    );
    TimedOut
}

/// The time of a [`timeout`] ran out, and its closure has unwound.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TimedOut;

impl fmt::Display for TimedOut {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("timed out")
    }
}

impl Error for TimedOut {}

impl From<TimedOut> for io::Error {
    fn from(error: TimedOut) -> Self {
        Self::new(io::ErrorKind::TimedOut, error)
    }
}
