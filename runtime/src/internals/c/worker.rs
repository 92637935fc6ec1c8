//! A worker, as the C library sees it.

use std::io;
use std::ops::Range;

use corosensei::stack::Stack as _;

use crate::scheduler::{self, Cause, Point, Suspension, context};
use crate::sys::overflow::AltStack;
use crate::sys::preempt::Interruption;
use crate::task::{Alerts, Kind, Marks};
use crate::wait::Call;

/// One of a pool's workers. Except where a method says otherwise, only its *carrier* uses it: the kernel
/// thread that it is attached to. A thread must ask for its worker again after any switch.
#[repr(transparent)]
pub struct Worker(pub(super) scheduler::Worker);

impl std::fmt::Debug for Worker {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Worker").field(&self.index()).finish()
    }
}

// What any kernel thread may ask.
impl Worker {
    /// Its place in the pool.
    pub fn index(&self) -> usize {
        self.0.index()
    }

    /// How often a thread has been started or resumed here.
    pub fn switches(&self) -> u64 {
        self.0.remote().switches()
    }

    /// Whether threads may be waiting for it.
    pub fn is_wanted(&self) -> bool {
        self.0.is_wanted()
    }

    /// Whether its carrier is on no core.
    pub fn is_off_core(&self) -> bool {
        let activity = &self.0.remote().activity;
        let before = activity.cpu_time();
        before.is_some() && activity.cpu_time() == before
    }

    /// Whether its carrier waits in the kernel, or is on no core and the reason cannot be read.
    pub fn is_blocked(&self) -> bool {
        self.is_off_core() && self.0.remote().activity.check_asleep() != Some(false)
    }
}

// Moving between kernel threads. A carrier is named by any address but null.
impl Worker {
    /// Makes the calling kernel thread its carrier.
    ///
    /// # Safety
    /// It has no other, and what the last one did is visible here.
    pub unsafe fn attach(&'static self) {
        // SAFETY: the caller's promise.
        unsafe { self.0.attach() }
    }

    /// Makes the calling kernel thread a plain one.
    pub fn detach() {
        context::uninstall();
    }

    /// Runs threads until it has to go to the carrier that is returned. For null, a thread has ended
    /// that kept this one, and any other will do.
    pub fn serve(&self) -> *const () {
        self.0.serve()
    }

    /// Makes the caller a green thread on the stack that it has, the *adopted* one. When it first
    /// suspends, its kernel thread goes on in `carry`, which is told whether it may serve.
    ///
    /// # Safety
    /// The worker has run nothing yet. The caller can go on on any kernel thread.
    pub unsafe fn adopt_caller(&'static self, carry: fn(bool) -> !) -> io::Result<()> {
        // SAFETY: the caller's promise.
        unsafe { self.0.adopt_as_fiber(carry) }
    }

    /// Has the running thread suspend in place on `carrier`, or for null no longer. Returns what that
    /// was before.
    pub fn keep(&self, carrier: *const ()) -> *const () {
        self.0.keep(carrier)
    }

    /// Keeps the running thread on this worker, until the next [`keep`](Self::keep).
    pub fn pin(&self) {
        self.0.current().marks.set(Marks::PINNED);
    }

    /// Takes the worker from its running thread, which goes on without one on `carrier`.
    ///
    /// # Safety
    /// The caller has sole use of the worker. The thread calls nothing of the runtime's until it has
    /// come back.
    pub unsafe fn leave_behind(&self, carrier: *const ()) -> LeftBehind {
        // SAFETY: the caller's promise.
        LeftBehind(unsafe { self.0.leave_behind(carrier) })
    }
}

// The running thread.
impl Worker {
    /// Keeps it from ever being cancelled, and returns its id.
    #[inline(always)]
    pub fn forbid_cancellation(&self) -> u64 {
        let thread = self.0.current();
        thread.marks.set(Marks::NO_CANCEL);
        thread.id()
    }

    /// Whether it may have to give way.
    #[inline(always)]
    pub fn has_requests(&self) -> bool {
        self.0.has_requests(Point::Other)
    }

    /// Whether it may have a signal to handle.
    #[inline(always)]
    pub fn has_signal(&self) -> bool {
        self.0.current().parker.has(Alerts::SIGNAL)
    }

    /// As [`yield_now`](crate::yield_now), with no look-up of the worker.
    #[inline(always)]
    pub fn yield_now(&self) {
        let thread = self.0.current();
        // SAFETY: only the running thread has its worker. It holds no spin lock, and is in no region.
        unsafe { Suspension::GiveWay(Cause::Yielded).apply(thread) };
        if thread.parker.has(Alerts::SIGNAL) {
            Call::enter_no_switch().take_interrupts(false);
        }
    }

    /// Whether it is the adopted thread.
    pub fn is_running_adopted(&self) -> bool {
        self.0.current().status.is(Kind::Adopted)
    }

    /// The guard of its stack and then the room for frames, unless it is the adopted thread.
    pub fn stack(&self) -> Option<[Range<usize>; 2]> {
        // SAFETY: a running body is neither loaded nor finished.
        let stack = unsafe { self.0.current().fiber.stack() };
        let stack = stack.filter(|_| !self.is_running_adopted())?;
        Some([stack.guard(), stack.guard().end..stack.base().get()])
    }

    /// From the handler of the timer signal, gives way if its slice is over.
    ///
    /// # Safety
    /// The interrupted code keeps the contract of [`preemptible`](crate::preemptible). Unless the thread
    /// keeps its kernel thread, it can go on on another.
    pub unsafe fn preempt(&self, interruption: &mut Interruption) {
        let Some(cause) = self.0.checkpoint(Point::Other) else {
            return;
        };
        interruption.unblock();
        // SAFETY: this is that thread, and it was outside the runtime.
        unsafe { Suspension::GiveWay(cause).apply(self.0.current()) };
        interruption.adopt_kernel_thread();
    }

    /// Drops its green locals, as the end of its body does.
    ///
    /// # Safety
    /// It will not return to a frame that borrows one.
    pub unsafe fn destroy_locals(&self) {
        // SAFETY: only the running thread has its worker, and the caller vouches for the rest.
        unsafe { self.0.current().destroy_locals() }
    }

    /// Ends it where it is.
    ///
    /// # Safety
    /// Nothing on its stack is pointed to or has to be dropped, unless it is the adopted thread, whose
    /// stack stays as it is.
    pub unsafe fn abandon_thread(&self) -> ! {
        // SAFETY: only the running thread has its worker, and the caller vouches for its frames.
        unsafe { Suspension::Abandon.apply(self.0.current()) };
        unreachable!("an abandoned thread is never resumed")
    }
}

/// A thread that runs without a worker.
#[allow(missing_debug_implementations, reason = "nothing prints it")]
pub struct LeftBehind(scheduler::LeftBehind);

impl LeftBehind {
    /// Queues the thread, which is the caller, for its worker. `wait` returns that, attached.
    pub fn come_back(self, wait: impl FnOnce() -> &'static Worker) {
        self.0.come_back(|| &wait().0);
    }
}

/// Lets a carrier report the overflow of a green stack, while this lives.
#[allow(missing_debug_implementations, reason = "nothing prints it")]
pub struct SignalStack(#[expect(dead_code, reason = "it is only dropped")] AltStack);

impl SignalStack {
    /// One for the calling kernel thread.
    pub fn new() -> io::Result<Self> {
        AltStack::ensure().map(Self)
    }
}
