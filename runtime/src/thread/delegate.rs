//! Making a call on a thread of its own, which can be cancelled while the caller is not.

use super::launch::{expect_started, start};
use crate::scheduler::{Options, pass_on_panics_of};
use crate::task::{Failure, Reason, Region, RegionKind, Task};
use crate::wait::{Call, Moment, Visit};

/// Runs `closure` as a thread with the caller's priority and stack size, and waits for it. It is
/// cancelled if the caller is. If it has a `deadline`, the wait is no part of any deadlock.
#[track_caller]
pub(crate) fn delegate<F, T>(call: &Call, deadline: Moment, closure: F) -> Result<T, Box<Failure>>
where
    F: FnOnce() -> T + Send,
    T: Send,
{
    let _visit = Visit::begin();
    let is_timed =
        deadline != Moment::NEVER || call.is_cancellable() && call.thread().status.has_deadline();
    let closure = move || {
        // The thread says so itself, as it may block a worker before the caller's next step.
        let call = Call::enter_no_switch();
        call.thread().status.set_has_deadline(is_timed);
        drop(call);
        closure()
    };
    let run_and_join = |thread: &Task, run: &mut dyn FnMut()| {
        let join = |_: &Region| {
            run();
            match deadline {
                Moment::NEVER => drop(call.join_to_the_end(thread, Reason::Thread)),
                _ => call.join_timed_child(thread, deadline),
            }
        };
        // SAFETY: `thread` is a reference that outlives the call.
        unsafe { call.run_in_region(RegionKind::Thread((&**thread).into()), join) };
    };
    // SAFETY: once the thread exists, nothing unwinds or returns before it has ended. This is its handle.
    unsafe {
        let thread = match call.worker() {
            Some(worker) if worker.is_exclusive() => {
                worker.run_inside_exclusive(closure, run_and_join)
            }
            worker => {
                let options = Options {
                    stack_size: worker.map(|worker| worker.current().stack_size()),
                    ..Options::default()
                };
                let thread = expect_started(start::<_, T, false>(options, closure));
                run_and_join(&thread, &mut || ());
                thread
            }
        };
        thread.status.set_has_deadline(false);
        let outcome = thread.take_outcome::<T>();
        if let Err(Failure::Panic(_)) = outcome.as_ref().map_err(Box::as_ref) {
            pass_on_panics_of(thread.id());
        }
        call.release(thread);
        outcome
    }
}
