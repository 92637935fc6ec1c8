//! Workers that move between kernel threads, for the C library.
//!
//! A worker is *attached* to one kernel thread at a time, its *carrier*. A thread that needs its kernel
//! thread, or is blocked on it, *keeps* that, and the worker goes to another carrier. Such a thread is
//! suspended *in place*: it is queued and parked as ever, but its frames stay where they are, on top of
//! those of the worker's loop. When the worker picks it, the worker goes back there.
//!
//! ```text
//! carrier A   serve ─ run ─ thread ─ suspend_in_place ····················· goes on
//!                                        │ worker                        ▲ worker
//! carrier B                              └─ serve ─ others ─ picks it ───┘
//! ```
//!
//! The frames under the thread refer to its worker, so it is pinned to that. How a worker gets from one
//! carrier to the next is up to the [`Embedder`](super::pool::config::Embedder).

#![allow(dead_code, reason = "for the C library")]

use std::io;
use std::ptr::{self, NonNull};

use super::context;
use super::queue::Cause;
use super::requests::{Requests, Slow};
use super::run::Suspension;
use super::wake::schedule_one;
use super::worker::Worker;
use crate::fiber::StackSize;
use crate::task::{Claim, Kind, Marks, Record, Runnable, Wakeup};

impl Worker {
    /// Makes the calling kernel thread this worker's carrier.
    ///
    /// # Safety
    /// It has no other, and what the last one did is visible here.
    pub(crate) unsafe fn attach(&'static self) {
        self.remote().activity.enlist();
        // SAFETY: it stays in place for ever.
        unsafe { self.install() };
    }

    /// Runs threads until the worker has to leave its carrier. Returns the carrier of the thread that it
    /// has made the running one, or null if a thread has ended that kept this one.
    pub(crate) fn serve(&self) -> *const () {
        self.remote().set_busy(true);
        loop {
            let thread = self.next_thread().expect("the pool never shuts down");
            self.start_slices_if_needed();
            if thread.status.keeps_kernel_thread() {
                self.enter(Slow, &thread);
                return thread.carrier.get();
            }
            if self
                .run_picked(thread)
                .is_some_and(|last| self.end_and_leave(last))
            {
                return ptr::null();
            }
        }
    }

    /// Whether threads may be waiting for this worker. Any kernel thread may ask.
    pub(crate) fn is_wanted(&self) -> bool {
        self.pool().ticker.request_of(self.index).is_for_now()
    }

    /// Ends `thread`, and tells whether it has kept the carrier.
    fn end_and_leave(&self, thread: Runnable) -> bool {
        let has_kept = thread.status.keeps_kernel_thread();
        self.end(thread);
        has_kept
    }

    /// Makes the caller a green thread on the stack that it has, pinned to this worker, which is attached.
    /// When it first suspends, its kernel thread goes on in `carry`, on another stack. That is told
    /// whether it may [`serve`](Self::serve).
    ///
    /// # Safety
    /// The worker has run nothing yet. The caller can go on on any kernel thread.
    pub(crate) unsafe fn adopt_as_fiber(&'static self, carry: fn(bool) -> !) -> io::Result<()> {
        let link = self.stacks.take(StackSize::new(1)?)?;
        let beneath = self.stacks.take(StackSize::DEFAULT)?;
        let thread = self.new_thread(Kind::Adopted, || ());
        thread.marks.set(Marks::PINNED | Marks::NO_CANCEL);
        thread.status.set_worker(self.index);
        self.remote().set_busy(true);
        let record = thread.as_ptr();
        let resumer = move || {
            let finished = self.run(Slow, thread, ptr::null());
            carry(!finished.is_some_and(|last| self.end_and_leave(last)))
        };
        // SAFETY: the thread's own reference keeps the record in place. `carry` never returns, and the
        // caller has no end of a body to return to.
        unsafe { record.as_ref().fiber.adopt_caller(link, beneath, resumer) };
        Ok(())
    }

    /// Has the running thread keep its kernel thread, which is `carrier`, or for null no longer.
    /// Returns what that was before.
    pub(crate) fn keep(&self, carrier: *const ()) -> *const () {
        let thread = self.current();
        let had_kept = thread.status.keeps_kernel_thread();
        thread.status.set_keeps_kernel_thread(!carrier.is_null());
        match carrier.is_null() && !thread.status.is(Kind::Adopted) {
            true => thread.marks.clear(Marks::PINNED),
            false => thread.marks.set(Marks::PINNED),
        }
        let earlier = thread.carrier.replace(carrier);
        if had_kept { earlier } else { ptr::null() }
    }

    /// Suspends the running thread, which keeps its kernel thread. So does any joiner under it.
    pub(super) fn suspend_in_place(&self, suspension: Suspension) {
        if suspension == Suspension::GiveWay(Cause::Yielded) {
            self.fire_timers();
            // It would only be handed straight back.
            if !self.has_other_runnable() {
                return std::thread::yield_now();
            }
        }
        let (thread, embedder) = (self.current(), self.pool().config.embedder);
        let hand_over = embedder.expect("only an embedder has carriers").hand_over;
        self.requests().raise(Requests::SLOW_PATH);
        // SAFETY: this is that thread. Whoever picks it hands the worker back, and does not run it.
        let runnable = unsafe { Runnable::from_record(NonNull::from(thread)) };
        thread.stand_still(|| {
            self.after_suspend(Slow, runnable, ptr::null(), suspension);
            hand_over(&|| time_out(thread));
        });
    }

    /// Takes the worker from its running thread, which goes on without one on `carrier`.
    ///
    /// # Safety
    /// The caller has sole use of the worker. The thread calls nothing of the runtime's until it has
    /// [come back](LeftBehind::come_back).
    pub(crate) unsafe fn leave_behind(&self, carrier: *const ()) -> LeftBehind {
        let (thread, earlier) = (self.current(), self.keep(carrier));
        self.requests().raise(Requests::SLOW_PATH);
        self.remote().set_current(ptr::null());
        self.note_exit(Slow, thread, Some(Suspension::GiveWay(Cause::Sliced)));
        // SAFETY: the thread is in no queue, and has not parked.
        let thread = unsafe { Runnable::from_record(NonNull::from(thread)) };
        LeftBehind { thread, earlier }
    }
}

/// Ends the wait of `thread`, which has parked, unless something else has.
fn time_out(thread: &Record) {
    if thread.parker.wake(Wakeup::TimedOut) == Claim::Parked {
        // SAFETY: that won the parker.
        schedule_one(unsafe { Runnable::from_record(NonNull::from(thread)) });
    }
}

/// A thread that runs without a worker.
pub(crate) struct LeftBehind {
    thread: Runnable,
    /// The carrier that it was keeping of its own accord, if any.
    earlier: *const (),
}

impl LeftBehind {
    /// Queues the thread, which is the caller, for its worker. `wait` returns that, attached.
    pub(crate) fn come_back(self, wait: impl FnOnce() -> &'static Worker) {
        context::uninstall();
        schedule_one(self.thread);
        wait().keep(self.earlier);
    }
}
