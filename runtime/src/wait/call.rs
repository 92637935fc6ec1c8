//! What happens on the way into every runtime call.

use std::time::{Duration, Instant};

use super::{external, get_caller};
use crate::scheduler::{Cause, Moment, Point, Remote, Requests, Suspension, Worker, context};
use crate::task::{Alerts, Marks, Record, Task};

/// Proof that the calling thread is inside the runtime, where no timer signal switches it out.
pub(crate) struct Call {
    /// What is left to do when the call ends. On the fast path, nothing.
    on_exit: u8,
    /// The green thread that opened it, or null. Its record knows its worker, even if that changes.
    thread: *const Record,
}

impl Call {
    const ALLOW_PREEMPTION: u8 = 1 << 0;
    /// A simulation chooses again, so that others can see what the call did before its caller goes on.
    const GIVE_WAY: u8 = 1 << 1;

    /// Opens a call that must not switch threads or run the user's code, such as a destructor.
    #[inline(always)]
    pub(crate) fn enter_no_switch() -> Self {
        context::open().map_or_else(Self::enter_no_switch_slowly, Self::on_fast_path)
    }

    #[inline(always)]
    fn on_fast_path(remote: &Remote) -> Self {
        Self {
            on_exit: 0,
            thread: remote.current(),
        }
    }

    #[cold]
    #[inline(never)]
    fn enter_no_switch_slowly() -> Self {
        Self {
            on_exit: u8::from(context::set_preemptible(false)) * Self::ALLOW_PREEMPTION,
            thread: Worker::of_caller()
                .map_or(std::ptr::null(), |worker| worker.remote().current()),
        }
    }

    /// Opens a call at which the thread gives way if its slice is over, and handles its signals.
    #[inline(always)]
    pub(crate) fn enter() -> Self {
        Self::open(false)
    }

    /// As [`enter`](Self::enter), and unwinds if the thread is cancelled.
    #[inline(always)]
    pub(crate) fn enter_cancellable() -> Self {
        Self::open(true)
    }

    #[inline(always)]
    fn open(cancellable: bool) -> Self {
        match context::open() {
            Some(remote) if !remote.requests.has(Requests::AT_CALL) => Self::on_fast_path(remote),
            _ => Self::open_slowly(cancellable),
        }
    }

    #[cold]
    #[inline(never)]
    fn open_slowly(cancellable: bool) -> Self {
        let mut call = Self::enter_no_switch();
        call.checkpoint(Point::Other, cancellable);
        if call.is_simulated() {
            call.on_exit |= Self::GIVE_WAY;
        }
        call
    }

    #[cold]
    #[inline(never)]
    fn close_slowly(on_exit: u8) {
        if on_exit & Self::GIVE_WAY != 0 && !std::thread::panicking() {
            let call = Self::enter_no_switch();
            call.give_way(call.thread(), Cause::Yielded);
        }
        if on_exit & Self::ALLOW_PREEMPTION != 0 {
            context::set_preemptible(true);
        }
    }

    /// The caller's worker, if it is a green thread. Ask again after anything that may suspend.
    #[inline(always)]
    pub(crate) fn worker(&self) -> Option<&Worker> {
        // SAFETY: a call stays on the thread that opened it.
        self.green_thread()
            .map(|thread| unsafe { Worker::running(thread) })
    }

    /// Where the calling thread's forks and requests are: its worker, or its own as a caller.
    #[inline]
    pub(crate) fn get_remote(&self) -> Option<&Remote> {
        self.worker().map(Worker::remote).or_else(context::fixed)
    }

    /// The caller's record, if it is a green thread.
    #[inline(always)]
    pub(super) fn green_thread(&self) -> Option<&Record> {
        // SAFETY: a thread holds a reference to its own record.
        unsafe { self.thread.as_ref() }
    }

    /// The caller's record.
    #[inline(always)]
    pub(crate) fn thread(&self) -> &Record {
        self.green_thread().unwrap_or_else(external::current)
    }

    #[inline]
    pub(crate) fn task(&self) -> Task {
        // SAFETY: a thread holds a reference to its own record.
        unsafe { Task::retain(self.thread()) }
    }

    /// Drops a reference to a thread, and lets the caller's worker reuse the record.
    #[inline(always)]
    pub(crate) fn release(&self, thread: Task) {
        if let Some(worker) = self.worker()
            && thread.belongs_to(&**worker.pool())
        {
            worker.release(thread);
        }
    }

    pub(crate) fn is_simulated(&self) -> bool {
        self.worker()
            .is_some_and(|worker| worker.pool().config.is_simulated())
    }

    /// The time by the caller's clock, which in a simulation is not the machine's.
    pub(crate) fn now(&self) -> Moment {
        self.worker()
            .map_or_else(Moment::now, |worker| worker.pool().now())
    }

    pub(crate) fn deadline_after(&self, timeout: Duration) -> Moment {
        self.now().after(timeout)
    }

    pub(crate) fn deadline_at(&self, instant: Instant) -> Moment {
        self.deadline_after(self.time_until(instant))
    }

    pub(crate) fn time_until(&self, instant: Instant) -> Duration {
        match self.worker() {
            Some(worker) => worker.pool().clock.time_until(instant),
            None => instant.saturating_duration_since(Instant::now()),
        }
    }

    /// Lets other threads run, and then acts on what was sent to this one meanwhile.
    #[inline(always)]
    pub(crate) fn yield_now(&self) {
        let Some(thread) = self.green_thread() else {
            return self.yield_os_thread();
        };
        self.give_way(thread, Cause::Yielded);
        if thread.parker.has(Alerts::INTERRUPTS) {
            self.take_interrupts(true);
        }
    }

    #[cold]
    fn yield_os_thread(&self) {
        if let Some(caller) = get_caller() {
            caller.share_call();
            caller.request_help();
        }
        std::thread::yield_now();
        self.unwind_if_cancelled();
    }

    /// As [`checkpoint`](Self::checkpoint), on a plain OS thread.
    #[inline(never)]
    fn serve_caller_requests(&self, point: Point, cancellable: bool) {
        let Some(caller) = get_caller() else { return };
        let requests: &Requests = &caller.get_remote().requests;
        match point {
            Point::Join => {
                requests.take(Requests::TICKER_OFF);
                caller.offer_if_requested();
            }
            Point::Other if requests.take(Requests::FORKED) => caller.end_slice(),
            Point::Other => {}
        }
        if requests.take(Requests::ALERT) && self.thread().has_cancellation_due() {
            // A cancellation stays pending, so the next call has to look again.
            requests.raise(Requests::ALERT);
            if cancellable {
                self.unwind_if_cancelled();
            }
        }
    }

    /// Goes back to the ready queue. `thread` is the caller's record, and is green.
    #[inline(always)]
    pub(crate) fn give_way(&self, thread: &Record, cause: Cause) {
        debug_assert!(std::ptr::eq(thread, self.thread()));
        // SAFETY: this is that thread, inside a call. No caller holds a spin lock.
        unsafe { Suspension::GiveWay(cause).apply(thread) }
    }

    /// If a joiner is running the caller from its own stack, switches back to that joiner, which
    /// then parks like any other.
    pub(crate) fn release_joiner(&self) {
        let thread = self.thread();
        if !thread.status.runs_under().is_null() {
            // On another worker, this thread could be off again before the joiner has waited.
            thread.marks.set(Marks::HELD);
            self.give_way(thread, Cause::Woken);
        }
    }

    #[inline(always)]
    fn checkpoint(&self, point: Point, cancellable: bool) {
        let Some(worker) = self.worker() else {
            return self.serve_caller_requests(point, cancellable);
        };
        let thread = worker.current();
        if worker.has_requests(point) {
            self.serve_requests(point);
        }
        if thread.parker.has(Alerts::INTERRUPTS) {
            self.take_interrupts(cancellable);
        }
    }

    #[inline(never)]
    fn serve_requests(&self, point: Point) {
        let Some(worker) = self.worker() else { return };
        let releases_joiner = worker.should_release_joiner();
        match worker.checkpoint(point) {
            Some(cause) => self.give_way(worker.current(), cause),
            None if releases_joiner => self.release_joiner(),
            None => {}
        }
    }

    /// Runs signal handlers, and unwinds if the thread is cancelled and the call `cancellable`.
    #[cold]
    #[inline(never)]
    pub(crate) fn take_interrupts(&self, cancellable: bool) {
        let Some(worker) = self.worker() else { return };
        let thread = worker.current();
        let deferred = std::thread::panicking();
        // A cancellation stays pending, so the next call has to look again.
        if deferred || thread.parker.has(Alerts::ANY_CANCEL) {
            worker.remote().requests.raise(Requests::ALERT);
        }
        if !deferred && thread.parker.has(Alerts::SIGNAL) && thread.parker.take(Alerts::SIGNAL) {
            // SAFETY: this is that thread, and the closure only reads a field.
            if let Some(run_handlers) = unsafe { thread.with_locals(|locals| locals.on_signal) } {
                run_handlers();
            }
        }
        if cancellable {
            self.unwind_if_cancelled();
        }
    }
}

impl Drop for Call {
    #[inline(always)]
    fn drop(&mut self) {
        if self.on_exit != 0 {
            Self::close_slowly(self.on_exit);
        }
    }
}

/// The checkpoint of a `join` that has just pushed its fork.
#[cold]
#[inline(never)]
pub(crate) fn checkpoint_at_join() {
    let call = Call::enter_no_switch();
    if let Some(worker) = call.worker() {
        worker.share();
    }
    call.checkpoint(Point::Join, true);
}

/// The same from within a long first closure, which then offers, gives way and is cancelled as if it
/// kept forking. A request for branches stands while there is nothing new to offer.
#[inline(always)]
pub(crate) fn checkpoint_inside_join() {
    let is_due = |remote: &Remote| {
        remote.requests.has(Requests::AT_JOIN & !Requests::SHARE)
            || remote.requests.has(Requests::SHARE) && remote.forks.has_private()
    };
    if context::open().is_none_or(is_due) {
        checkpoint_at_join();
    }
}
