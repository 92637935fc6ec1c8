//! `join`, the fork that costs about a function call.

use std::any::Any;
use std::cell::UnsafeCell;
use std::mem::{ManuallyDrop, MaybeUninit};
use std::panic::{self, AssertUnwindSafe};
use std::thread::Result as Caught;

use crate::scheduler::{
    Event, Fork, Rejoined, Remote, Requests, Worker, cancel, cancel_region, context,
};
use crate::task::{Cancelled, Reason, Record, Task};
use crate::thread;
use crate::wait::{Call, Visit, checkpoint_at_join};

type Payload = Box<dyn Any + Send>;

/// Runs two closures, in parallel if a worker is free, and returns both results.
///
/// `a` runs on the calling thread, which may be a plain OS thread. `b` is left on its stack, where another worker can take it and
/// run it as a green thread. If none does, it is simply called after `a`, and the whole `join` has
/// cost a few stores. So there is no need for a cut-off.
///
/// Either closure may block, and they may wait for each other, even on one worker. As `b` may or may
/// not be a thread of its own, it should not rely on [`thread::current`] or on green locals.
///
/// ```
/// fn sum(values: &[u64]) -> u64 {
///     if values.len() <= 1 {
///         return values.iter().sum();
///     }
///     let (left, right) = values.split_at(values.len() / 2);
///     let (left, right) = greenfork::join(|| sum(left), || sum(right));
///     left + right
/// }
/// assert_eq!(sum(&[1, 2, 3, 4, 5]), 15);
/// ```
///
/// # Panics
///
/// If a closure panics, the other is [cancelled](crate::Thread::cancel) at its next cancellation point, and
/// `join` panics once both have stopped. If both panic, the panic is that of `a`.
/// If `a` panics before `b` has started, `b` is dropped without being called.
#[inline(always)]
#[track_caller]
pub fn join<A, B, RA, RB>(a: A, b: B) -> (RA, RB)
where
    A: FnOnce() -> RA + Send,
    B: FnOnce() -> RB + Send,
    RA: Send,
    RB: Send,
{
    join_context(a, move |_| b())
}

/// As [`join`], and tells `b` whether it runs as a thread of its own.
#[inline(always)]
#[track_caller]
pub(crate) fn join_context<A, B, RA, RB>(a: A, b: B) -> (RA, RB)
where
    A: FnOnce() -> RA + Send,
    B: FnOnce(bool) -> RB + Send,
    RA: Send,
    RB: Send,
{
    // Only this thread can tell that it is unwinding, when no cancellation may reach the branch.
    match context::fixed().filter(|_| !std::thread::panicking()) {
        // SAFETY: that has the calling thread's forks, for good.
        Some(remote) => unsafe { fork::<Native, A, B, RA, RB, false>(remote, a, b) },
        // Passed as they are, the closures would have to be in memory on the fast path too.
        None => join_slowly((a, b)),
    }
}

/// For a caller that is not green or is unwinding, or whose worker has closed its fast paths.
#[cold]
#[inline(never)]
#[track_caller]
fn join_slowly<A, B, RA, RB>((a, b): (A, B)) -> (RA, RB)
where
    A: FnOnce() -> RA + Send,
    B: FnOnce(bool) -> RB + Send,
    RA: Send,
    RB: Send,
{
    let _visit = Visit::begin();
    let call = Call::enter_no_switch();
    match call.get_remote() {
        Some(remote) => call.shield_if_unwinding(|| {
            // SAFETY: that has the calling thread's forks, and the call keeps preemption off.
            unsafe { fork::<Native, A, B, RA, RB, true>(remote, a, b) }
        }),
        None => thread::enter_pool(0, |_| join_context(a, b)),
    }
}

/// What a `join` does at the two points where it may switch threads.
pub(crate) trait JoinHooks {
    /// Whether each closure runs to its end even if the other panics.
    const CALLS_BOTH: bool = false;

    /// Serves the requests to the worker, before the first closure.
    fn checkpoint();

    /// Waits for a branch that has started.
    fn join_to_the_end(call: &Call, branch: &Task);
}

struct Native;

impl JoinHooks for Native {
    #[inline(always)]
    fn checkpoint() {
        checkpoint_at_join();
    }

    #[inline(always)]
    fn join_to_the_end(call: &Call, branch: &Task) {
        call.join_to_the_end(branch, Reason::Branch);
    }
}

/// The second closure of a `join`, and the place for its result if another thread runs it.
#[repr(C)]
struct Branch<B, RB> {
    fork: Fork,
    closure: UnsafeCell<ManuallyDrop<B>>,
    result: UnsafeCell<MaybeUninit<Caught<RB>>>,
}

impl<B: FnOnce(bool) -> RB, RB> Branch<B, RB> {
    /// # Safety
    /// The caller has won the branch, and takes the closure once.
    #[inline(always)]
    unsafe fn take_closure(&self) -> B {
        // SAFETY: the caller's promise.
        unsafe { ManuallyDrop::take(&mut *self.closure.get()) }
    }

    /// The body of the branch's own thread.
    ///
    /// # Safety
    /// `fork` points to a `Self`, whose `join` waits until this has returned.
    unsafe fn run<M: JoinHooks>(fork: *const Fork) {
        observe(fork, |fork| Event::BranchBegan { fork });
        // SAFETY: the fork is the first field. Starting the thread won the branch, and with it both
        // cells, until this returns.
        unsafe {
            let branch = &*fork.cast::<Self>();
            let closure = branch.take_closure();
            let result: Caught<RB> = panic::catch_unwind(AssertUnwindSafe(|| closure(true)));
            if result.is_err() && !M::CALLS_BOTH {
                cancel_sibling();
            }
            (*branch.result.get()).write(result);
        }
        observe(fork, |fork| Event::SideEnded { fork });
    }
}

/// # Safety
/// `remote` is the calling thread's worker, or its own as a caller. Unless `SLOW`, the fast paths are open.
#[inline(always)]
pub(crate) unsafe fn fork<M: JoinHooks, A, B, RA, RB, const SLOW: bool>(
    remote: &Remote,
    a: A,
    b: B,
) -> (RA, RB)
where
    A: FnOnce() -> RA,
    B: FnOnce(bool) -> RB + Send,
    RB: Send,
{
    let branch = Branch {
        fork: Fork::new(&remote.forks, Branch::<B, RB>::run::<M>),
        closure: UnsafeCell::new(ManuallyDrop::new(b)),
        result: UnsafeCell::new(MaybeUninit::<Caught<RB>>::uninit()),
    };
    let address: *const Fork = (&raw const branch).cast();
    let note = |event: fn(usize) -> Event| {
        if SLOW {
            observe(address, event);
        }
    };
    // SAFETY: `B` and `RB` are `Send`. Nothing unwinds out of this frame before the fork is popped
    // and its thread, if any, has finished with it.
    unsafe { remote.forks.push(address) };
    note(|fork| Event::Forked { fork });
    let _rejoin = Rejoin::<SLOW>(address);
    // Catching, rather than a guard, means that the wait for the branch is never in mid-unwind.
    let first = panic::catch_unwind(AssertUnwindSafe(|| {
        if SLOW || remote.requests.has(Requests::AT_JOIN) {
            M::checkpoint();
        }
        a()
    }));
    note(|fork| Event::SideEnded { fork });

    let remote = if SLOW {
        Worker::of_caller().map_or(remote, |worker| worker.remote())
    } else {
        remote
    };
    // SAFETY: every fork that `a` pushed has been popped. A private branch is the caller's to run.
    unsafe {
        match first {
            Ok(first) if remote.forks.pop(&branch.fork) => {
                note(|fork| Event::BranchBegan { fork });
                let second = branch.take_closure()(false);
                note(|fork| Event::SideEnded { fork });
                (first, second)
            }
            Ok(first) => finish::<M, B, RA, RB>(&branch, false, Ok(first)),
            Err(payload) => finish_unwinding::<M, B, RA, RB>(&branch, remote, payload),
        }
    }
}

/// Reports the end of a `join` on the slow path, whether it returns or unwinds.
struct Rejoin<const SLOW: bool>(*const Fork);

impl<const SLOW: bool> Drop for Rejoin<SLOW> {
    #[inline(always)]
    fn drop(&mut self) {
        if SLOW {
            observe(self.0, |fork| Event::Rejoined { fork });
        }
    }
}

/// Out of line, or the compiler would merge this pop with that of the fast path, at the cost of the latter.
///
/// # Safety
/// The branch's fork is the newest of `remote`, which has the calling thread's forks.
#[cold]
#[inline(never)]
unsafe fn finish_unwinding<M: JoinHooks, B: FnOnce(bool) -> RB, RA, RB>(
    branch: &Branch<B, RB>,
    remote: &Remote,
    payload: Payload,
) -> (RA, RB) {
    // SAFETY: the fork is the newest, and `finish` gets the result of its pop.
    unsafe { finish::<M, B, RA, RB>(branch, remote.forks.pop(&branch.fork), Err(payload)) }
}

/// The end of a `join` whose first closure unwound, or whose branch may have been offered.
///
/// # Safety
/// The caller has just had `is_private` from popping the branch's fork.
#[cold]
#[inline(never)]
unsafe fn finish<M: JoinHooks, B: FnOnce(bool) -> RB, RA, RB>(
    branch: &Branch<B, RB>,
    is_private: bool,
    first: Caught<RA>,
) -> (RA, RB) {
    let is_cancellation = |payload: &Payload| payload.is::<Cancelled>();
    let cancels_branch: bool =
        (first.as_ref()).is_err_and(|payload| !M::CALLS_BOTH || is_cancellation(payload));
    // SAFETY: if the branch ran, it stored a result and is done with the frame. If not, it never will.
    unsafe {
        // Whatever is left over is dropped during the unwinding, where a cancellation cannot strike.
        if !is_private && ran_elsewhere(&branch.fork, cancels_branch, M::join_to_the_end) {
            match (first, (*branch.result.get()).assume_init_read()) {
                (Ok(first), Ok(second)) => return (first, second),
                (Err(first), Err(second)) if is_cancellation(&first) => {
                    panic::resume_unwind(second)
                }
                (Err(payload), _other) => panic::resume_unwind(payload),
                (_other, Err(payload)) => panic::resume_unwind(payload),
            }
        }
        let closure = branch.take_closure();
        if M::CALLS_BOTH
            && let Err(payload) = first
        {
            let _second = panic::catch_unwind(AssertUnwindSafe(|| closure(false)));
            panic::resume_unwind(payload);
        }
        let first = first.unwrap_or_else(|payload| panic::resume_unwind(payload));
        observe(&branch.fork, |fork| Event::BranchBegan { fork });
        let second = closure(false);
        observe(&branch.fork, |fork| Event::SideEnded { fork });
        (first, second)
    }
}

/// Takes the branch back if it has not started, and otherwise waits for it.
///
/// # Safety
/// The caller has just had `false` from popping `fork`.
unsafe fn ran_elsewhere(
    fork: &Fork,
    cancels_branch: bool,
    join_to_the_end: fn(&Call, &Task),
) -> bool {
    let call = Call::enter_no_switch();
    // SAFETY: both functions have this one's precondition.
    let rejoined: Rejoined = unsafe {
        match call.worker() {
            Some(worker) => worker.rejoin(fork, cancels_branch),
            None => call.rejoin_as_caller(fork, cancels_branch),
        }
    };
    let branch = match rejoined {
        Rejoined::Untouched => return false,
        Rejoined::Finished => return true,
        Rejoined::Started(branch) => branch,
    };
    if cancels_branch {
        cancel(&branch);
    }
    join_to_the_end(&call, &branch);
    call.thread().close_region(&branch.branch_region);
    // It fails only by not starting, when it gets no stack. Then the closure is left.
    // SAFETY: the fork's reference is the handle, and the thread has ended.
    let ran = unsafe { branch.take_outcome::<()>() }.is_ok();
    call.release(branch);
    ran
}

/// Cancels the first closure of the `join` whose branch is the calling thread, and has unwound.
#[cold]
fn cancel_sibling() {
    let call: Call = Call::enter_no_switch();
    let branch: &Record = call.thread();
    // SAFETY: the parent stays in its `join`, with the region open, until this thread has ended.
    unsafe { cancel_region(&*branch.forked_by.get(), &branch.branch_region) };
}

#[inline]
fn observe(fork: *const Fork, event: fn(usize) -> Event) {
    if let Some(worker) = Worker::of_caller() {
        worker.observe_current(|| event(fork.addr()));
    }
}
