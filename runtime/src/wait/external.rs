//! Waiting on a plain OS thread.

use std::cell::Cell;
use std::ptr;
use std::time::Duration;

use super::caller_local::{get_caller, get_past_caller};
use super::{Moment, Wait, schedule};
use crate::primitive::{Semaphore, thread_local};
use crate::scheduler::{Caller, CallerSpin, context, tuning, wait_or_report_deadlock};
use crate::task::{Claim, ExternalWaiter, Ids, Reason, Record, Task, Wakeup};

thread_local! {
    static IDS: Ids = const { Ids::new() };
    static RECORD: Cell<*const Record> = const { Cell::new(ptr::null()) };
    static OWNER: Owner = const { Owner(Cell::new(None)) };
    static LATE_OWNER: Owner = const { Owner(Cell::new(None)) };
}

/// Ends the record when its OS thread does.
struct Owner(Cell<Option<Task>>);

impl Drop for Owner {
    fn drop(&mut self) {
        let Some(thread) = self.0.take() else { return };
        if context::is_caller() {
            // `process::exit` has been called inside a `join`, whose branches still refer to the record.
            return std::mem::forget(thread);
        }
        // SAFETY: this is that thread, and the frames that could borrow a local are gone.
        unsafe { thread.destroy_locals() };
        // It has no destructor, so it is there to the end, but not so under loom.
        let _ = RECORD.try_with(|record| record.set(ptr::null()));
        schedule(thread.life.end());
    }
}

/// An id for a thread that is not spawned by a worker.
#[inline(never)]
pub(crate) fn next_id() -> u64 {
    IDS.with(Ids::next)
}

/// The record of the calling OS thread, which must not let the result outlive the runtime call.
#[inline(never)]
pub(super) fn current<'call>() -> &'call Record {
    if RECORD.with(Cell::get).is_null() {
        register();
    }
    // SAFETY: the owner keeps it alive, and is not destroyed in the middle of a call.
    unsafe { &*RECORD.with(Cell::get) }
}

#[cold]
fn register() {
    let thread = Task::for_external_waiter(
        next_id(),
        std::thread::current().name(),
        ExternalWaiter::Kernel(Semaphore::new()),
    );
    RECORD.with(|record| record.set(&*thread));
    let mut thread = Some(thread);
    // A destructor that runs after the owner's gets a second record. Any later one's is never freed.
    let mut keep = |owner: &Owner| owner.0.set(thread.take());
    let _ = OWNER
        .try_with(&mut keep)
        .or_else(|_| LATE_OWNER.try_with(keep));
    std::mem::forget(thread);
}

/// Calls `f` with `thread` as the record of the calling OS thread. `f` does not unwind.
pub(super) fn run_as(thread: &Record, f: impl FnOnce()) {
    let previous: *const Record = RECORD.with(|record| record.replace(thread));
    f();
    RECORD.with(|record| record.set(previous));
}

/// Spins for at most `duration`, and returns whether `is_over` came true. It never yields the core, which
/// would forfeit the rest of the kernel's time slice.
pub(super) fn spin_for(duration: Duration, is_over: impl Fn() -> bool) -> bool {
    let deadline: Moment = Moment::now().after(duration);
    while !is_over() {
        if Moment::now() >= deadline {
            return false;
        }
        std::hint::spin_loop();
    }
    true
}

/// Spins for a moment, or until `is_over`.
pub(crate) fn spin_until(is_over: impl Fn() -> bool) {
    let mut spin = CallerSpin::new(Moment::now());
    while !is_over() && spin.goes_on(Moment::now()) {
        // The worker that is to answer may need this very core.
        std::thread::yield_now();
    }
}

#[inline(never)]
pub(super) fn block(wait: Wait) -> Wakeup {
    let thread = current();
    let Some(ExternalWaiter::Kernel(semaphore)) = thread.external() else {
        unreachable!("an OS thread's record has a semaphore")
    };
    // A joiner has had its chance to spin, and a sleeper has nothing to gain.
    let spins =
        !(wait.reason.is_join() || wait.reason == Reason::Sleep) && wait.deadline == Moment::NEVER;
    let is_over = || thread.parker.wakeup().is_some() || thread.parker.has(wait.listening);
    match get_caller().filter(|_| spins) {
        Some(caller) => {
            // It may be waiting for one of its own forks.
            caller.share_call();
            spin_for(tuning::EXTERNAL_SPIN, is_over);
        }
        None if spins => spin_until(is_over),
        None => {}
    }
    thread.status.set_wait(wait.reason, wait.holder);
    if thread.parker.park(wait.listening) {
        let caller: Option<&Caller> = get_past_caller().inspect(|caller| caller.begin_wait());
        thread.stand_still(|| {
            let is_over = wait.deadline.to_instant().is_some_and(|deadline| {
                semaphore.wait_until(deadline)
                    || thread.parker.wake(Wakeup::TimedOut) == Claim::Parked
            });
            // If a waker beat the timeout, its post is on the way.
            if !is_over {
                wait_or_report_deadlock(semaphore, Some((thread, wait.reason)));
            }
        });
        caller.inspect(|caller| caller.end_wait());
    }
    thread.parker.wakeup().expect("only a wakeup is posted")
}
