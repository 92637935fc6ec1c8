//! Parking the caller, whatever kind of thread it is.

use super::{Call, Wait, external};
use crate::primitive::SpinGuard;
use crate::scheduler::{Moment, Suspension, Worker};
use crate::task::{Kind, Reason, Record, WaitList, Waiter, Wakeup};

impl Call {
    /// Joins a list of the locked `state`, unlocks it and waits. Returns what ended the wait, and the
    /// payload as the waker left it. It never unwinds, and `list` must always give the same list.
    #[inline(always)]
    pub(crate) fn wait_in<S, P>(
        &self,
        state: SpinGuard<'_, S>,
        list: impl Fn(&mut S) -> &mut WaitList<P>,
        payload: P,
        wait: Wait,
    ) -> (Wakeup, P) {
        self.wait_in_after(state, list, payload, wait, || ())
    }

    /// As [`wait_in`](Self::wait_in), with a step between unlocking and waiting. That step must neither
    /// unwind nor suspend.
    #[inline(always)]
    pub(crate) fn wait_in_after<S, P>(
        &self,
        mut state: SpinGuard<'_, S>,
        list: impl Fn(&mut S) -> &mut WaitList<P>,
        payload: P,
        wait: Wait,
        step: impl FnOnce(),
    ) -> (Wakeup, P) {
        let thread = self.thread();
        let waiter = Waiter::new(thread, 0, payload);
        // SAFETY: the waiter stays in this frame, which does not unwind, until it has been chosen or
        // removed. Only then is the parker reset.
        unsafe {
            list(&mut state).insert(&waiter, wait.at_front);
            let lock = state.unlock();
            step();
            let wakeup = self.block(wait);
            if wakeup != Wakeup::Chosen(0) {
                list(&mut lock.lock()).remove(&waiter);
            }
            thread.parker.reset();
            (wakeup, waiter.into_payload())
        }
    }

    /// Whether the caller should join a lock's queue at the front. Inside `exclusive`, the lock must
    /// not go first to a thread that the caller keeps from running.
    pub(crate) fn holds_up_any<P>(&self, waiters: &WaitList<P>) -> bool {
        let exclusive = self.worker().filter(|worker| worker.is_exclusive());
        exclusive.is_some_and(|worker| {
            waiters.any(|thread| {
                thread.belongs_to(&**worker.pool())
                    && thread.status.worker() == Some(worker.index())
            })
        })
    }

    /// Waits for nothing but the deadline and the alerts.
    pub(crate) fn park(&self, wait: Wait) -> Wakeup {
        // SAFETY: the thread is in no list.
        let wakeup = unsafe { self.block(wait) };
        self.thread().parker.reset();
        wakeup
    }

    /// Waits, with waiters in any number of lists. It never unwinds.
    ///
    /// # Safety
    /// The caller holds no spin lock. Afterwards it removes every waiter but the chosen one, and only
    /// then resets its parker.
    #[inline(always)]
    pub(crate) unsafe fn block(&self, wait: Wait) -> Wakeup {
        let wait: Wait = wait.listening(self.get_cancelling_alerts(wait.cancellable));
        let Some(thread) = self.green_thread() else {
            return external::block(wait);
        };
        let park = Suspension::Park(wait.listening);
        thread.status.set_wait(wait.reason, wait.holder);
        // SAFETY: this is that thread, inside a call, and it holds no spin lock.
        unsafe {
            let is_usual = wait.deadline == Moment::NEVER && !wait.reason.ends_by_itself();
            if is_usual && thread.status.is_ordinary() {
                park.switch(thread);
            } else {
                park_slow(thread, park, wait.reason, wait.deadline);
            }
        }
        if thread.parker.ended_by(Wakeup::Chosen(0)) {
            return Wakeup::Chosen(0);
        }
        thread
            .parker
            .wakeup()
            .expect("only a wakeup resumes a parked thread")
    }
}

/// Parks with a timer, or in a way that the worker keeps count of.
///
/// # Safety
/// As [`Suspension::apply`].
#[inline(never)]
unsafe fn park_slow(thread: &Record, park: Suspension, reason: Reason, deadline: Moment) {
    // SAFETY: this is that thread. The pool and the worker's `Remote` outlive it, and may still be
    // used if it resumes on another worker.
    let worker = unsafe { Worker::running(thread) };
    let (pool, remote) = (&**worker.pool(), worker.remote());
    // SAFETY: the timer is dropped here, before the caller resets the parker.
    let _timer =
        (deadline != Moment::NEVER).then(|| unsafe { remote.timers.add(thread, deadline) });
    // SAFETY: the caller's promise.
    let park = || unsafe { park.apply(thread) };
    let park = || match thread.status.is(Kind::Branch) && !reason.is_join() {
        true => remote.branch_waits.during(reason.ends_by_itself(), park),
        false => park(),
    };
    match reason.is_pending() {
        true => pool.while_pending(park),
        false => park(),
    }
}
