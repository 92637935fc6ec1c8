//! Waiting for a thread to end.

use std::ptr::NonNull;
use std::task::Waker;

use super::{Call, Cycle, Moment, Wait, external, next_id};
use crate::deadlock::Target;
use crate::primitive::SpinLock;
use crate::scheduler::{Event, Pool};
use crate::task::{Alerts, Claim, Exclusion, ExternalWaiter, Reason, Task, Waiter, Wakeup};

/// Why a wait for a thread was broken off.
enum Interruption {
    Cancelled,
    Deadlock(Cycle),
}

impl Call {
    /// Waits until `thread` has ended. Unwinds if the caller is cancelled first.
    ///
    /// # Safety
    /// If `owns_handle`, `thread` is the reference of the join handle, which the caller owns.
    #[inline(always)]
    pub(crate) unsafe fn join(&self, thread: &Task, owns_handle: bool) -> Result<(), Cycle> {
        // SAFETY: the caller's promise.
        if !unsafe { self.run_here(thread, owns_handle) } {
            self.join_started(thread)?;
        }
        self.note_joined(thread);
        Ok(())
    }

    /// Runs `thread` on the caller's worker if it has not started. Returns whether it has ended.
    ///
    /// # Safety
    /// As [`join`](Self::join).
    #[inline(always)]
    unsafe fn run_here(&self, thread: &Task, owns_handle: bool) -> bool {
        let Some(worker) = self.worker() else {
            return false;
        };
        if worker.is_joiner_overdue() {
            return self.let_others_run();
        }
        // SAFETY: the caller's promise.
        unsafe { worker.run_child_if_next(thread, owns_handle) }
    }

    #[cold]
    fn let_others_run(&self) -> bool {
        if !std::thread::panicking() {
            self.give_way(self.thread(), crate::scheduler::Cause::SlicedAtJoin);
        }
        false
    }

    /// As [`join`](Self::join), but it leaves `thread` to a worker's loop.
    #[inline(never)]
    pub(crate) fn join_started(&self, thread: &Task) -> Result<(), Cycle> {
        if self.worker().is_none()
            && !thread.life.is_done()
            && let Some(pool) = thread.pool::<Pool>()
        {
            pool.assert_has_workers();
        }
        match self.await_end(thread, true, Wait::new(Reason::Thread)) {
            Ok(()) => Ok(()),
            Err(Interruption::Cancelled) => self.unwind_cancelled(),
            Err(Interruption::Deadlock(cycle)) => Err(cycle),
        }
    }

    /// Waits, come what may, for a thread that borrows from the caller. It never unwinds.
    ///
    /// Inside `exclusive`, there may be no worker to start the thread. Then it is cancelled instead,
    /// and the result is the cycle that its wait would have closed.
    pub(crate) fn join_to_the_end(&self, child: &Task, reason: Reason) -> Option<Cycle> {
        // SAFETY: no handle is claimed.
        let mut has_ended = reason == Reason::Thread && unsafe { self.run_here(child, false) };
        let (mut wait, mut refusal) = (Wait::new(reason), None);
        while !has_ended {
            let can_refuse = self.worker().is_some_and(|worker| worker.can_refuse(child));
            match self.await_end(child, can_refuse, wait) {
                Ok(()) => has_ended = true,
                Err(Interruption::Cancelled) => wait = wait.cancellable(false),
                Err(Interruption::Deadlock(cycle)) => {
                    has_ended = self.worker().is_some_and(|worker| worker.refuse(child));
                    refusal = has_ended.then_some(cycle);
                }
            }
        }
        self.note_joined(child);
        refusal
    }

    /// As [`join_to_the_end`](Self::join_to_the_end), for a child that has a deadline. Like any other
    /// wait with one, this is no part of a deadlock.
    pub(crate) fn join_timed_child(&self, child: &Task, deadline: Moment) {
        // SAFETY: no handle is claimed.
        if !unsafe { self.run_here(child, false) } {
            if self.worker().is_none() {
                external::spin_until(|| child.life.is_done());
            }
            let wait: Wait = Wait::new(Reason::Thread);
            // The child sets its own timer, so it has to start by the deadline.
            if !child.life.is_started() && !self.is_simulated() {
                self.wait_among_joiners(child, wait.until(deadline));
                if let Some(pool) = child.pool::<Pool>().filter(|_| !child.life.is_started()) {
                    pool.expedite(child);
                }
            }
            while !child.life.is_done() && !self.must_unwind() {
                self.wait_among_joiners(child, wait);
            }
        }
        self.join_to_the_end(child, Reason::Thread);
    }

    /// Waits until `thread` has ended or `deadline` has passed, and tells whether it has ended. Unwinds
    /// if the caller is cancelled first.
    ///
    /// It never runs the thread from the caller's stack, where the caller could not time out. It waits
    /// even if the deadline has passed, or a caller that polls would keep the thread from running.
    pub(crate) fn join_until(&self, thread: &Task, deadline: Moment) -> bool {
        let mut has_waited = false;
        while !thread.life.is_done() {
            self.unwind_if_cancelled();
            if has_waited && self.now() >= deadline {
                return false;
            }
            self.wait_among_joiners(thread, Wait::new(Reason::Thread).until(deadline));
            has_waited = true;
        }
        self.note_joined(thread);
        true
    }

    #[inline(always)]
    pub(crate) fn note_joined(&self, child: &Task) {
        if let Some(worker) = self.worker() {
            worker.observe_current(|| Event::Joined { child: child.id() });
        }
    }

    /// Waits once for `thread` to end. The wait may be ended before that.
    pub(crate) fn wait_among_joiners(&self, thread: &Task, wait: Wait) {
        let Some(joiners) = thread.life.joiners_unless_done() else {
            return;
        };
        let own = &self.thread().status;
        let follows =
            own.excludes(Exclusion::INHERITED) && thread.status.excludes(Exclusion::INHERITED);
        own.set_exclusion(Exclusion::FOLLOWING, follows);
        self.wait_in(joiners, |list| list, (), wait.held_by(thread.id()));
        own.set_exclusion(Exclusion::FOLLOWING, false);
    }

    fn await_end(&self, thread: &Task, can_fail: bool, wait: Wait) -> Result<(), Interruption> {
        // A caller has searched for work instead.
        if self.worker().is_none() && wait.reason != Reason::Branch {
            external::spin_until(|| thread.life.is_done());
        }
        while !thread.life.is_done() {
            if wait.cancellable && self.must_unwind() {
                return Err(Interruption::Cancelled);
            }
            let attempt = |wait: Wait| self.wait_among_joiners(thread, wait);
            // SAFETY: the target is not a lock.
            let waited = unsafe {
                self.wait_for_holder(Target::Thread(thread.id()), can_fail, wait, attempt)
            };
            waited.map_err(|(cycle, _)| Interruption::Deadlock(cycle))?;
        }
        Ok(())
    }
}

/// Wakes a future when a thread ends.
pub(crate) struct EndListener {
    thread: Task,
    /// Stands for the future. While it is parked, its waker is owed one more reference.
    stand_in: Task,
    /// A raw box, since moving a box would invalidate the list's pointer to it.
    waiter: NonNull<Waiter<()>>,
}

// SAFETY: the waiter is touched only under its list's lock, and the rest is thread-safe.
unsafe impl Send for EndListener {}
// SAFETY: `&self` gives only the waker, which has its own lock.
unsafe impl Sync for EndListener {}

impl EndListener {
    pub(crate) fn new(thread: Task, _call: &Call) -> Self {
        let stand_in =
            Task::for_external_waiter(next_id(), None, ExternalWaiter::Future(SpinLock::new(None)));
        let waiter = Box::into_non_null(Box::new(Waiter::new(&stand_in, 0, ())));
        let listener = Self {
            thread,
            stand_in,
            waiter,
        };
        if let Some(mut joiners) = listener.thread.life.joiners_unless_done() {
            // SAFETY: the box and the record stay in place until `drop` has removed the waiter.
            unsafe { joiners.insert(listener.waiter.as_ref(), false) };
            let parked = listener.stand_in.parker.park(Alerts::NONE);
            debug_assert!(parked, "no waker can reach the list yet");
            std::mem::forget(listener.stand_in.clone());
        }
        listener
    }

    /// Has `waker` woken by an end that comes after this call.
    pub(crate) fn set_waker(&self, waker: Waker, _call: &Call) {
        if let Some(ExternalWaiter::Future(slot)) = self.stand_in.external() {
            let previous = slot.lock().replace(waker);
            drop(previous);
        }
    }
}

impl Drop for EndListener {
    fn drop(&mut self) {
        let _call = Call::enter_no_switch();
        let mut joiners = self.thread.life.joiners();
        // SAFETY: the waiter is in this list or in none. Winning the parker wins the spare reference.
        unsafe {
            joiners.remove(self.waiter.as_ref());
            drop(Box::from_non_null(self.waiter));
            if self.stand_in.parker.wake(Wakeup::TimedOut) == Claim::Parked {
                drop(crate::task::Runnable::from_record((&*self.stand_in).into()).into_task());
            }
        }
    }
}
