//! Acting on a cancellation, and the regions that limit its reach.

use std::mem::DropGuard;
use std::panic::{self, AssertUnwindSafe};
use std::ptr;

use super::Call;
use crate::scheduler::{Requests, cancel, cancel_all};
use crate::task::{Alerts, Cancelled, Marks, Record, Region, RegionKind, Task};

impl Call {
    /// The alerts that could unwind the caller from a call that `is_cancellation_point`.
    #[inline(always)]
    pub(super) fn get_cancelling_alerts(&self, is_cancellation_point: bool) -> Alerts {
        if !Cancelled::UNWINDS || !is_cancellation_point || std::thread::panicking() {
            return Alerts::NONE;
        }
        match self.thread().marks.has(Marks::NO_CANCEL) {
            true => Alerts::CANCEL_REGION,
            false => Alerts::ANY_CANCEL,
        }
    }

    /// Whether a cancellation of the whole thread could unwind the caller from here.
    #[inline(always)]
    pub(crate) fn is_cancellable(&self) -> bool {
        self.get_cancelling_alerts(true) == Alerts::ANY_CANCEL
    }

    /// Whether [`unwind_if_cancelled`](Self::unwind_if_cancelled) would unwind.
    #[inline]
    pub(crate) fn must_unwind(&self) -> bool {
        let parker = &self.thread().parker;
        parker.has(Alerts::ANY_CANCEL) && parker.has(self.get_cancelling_alerts(true))
    }

    #[inline]
    pub(crate) fn unwind_if_cancelled(&self) {
        if self.must_unwind() {
            self.unwind_cancelled();
        }
    }

    #[cold]
    pub(crate) fn unwind_cancelled(&self) -> ! {
        panic::resume_unwind(Box::new(Cancelled))
    }

    /// Has the next call notice a cancellation that stopped at a shield, which has now closed.
    fn raise_alert_if_cancelled(&self) {
        if self.thread().has_cancellation_due()
            && let Some(remote) = self.get_remote()
        {
            remote.requests.raise(Requests::ALERT);
        }
    }

    fn get_newest_fork(&self) -> *const () {
        self.get_remote()
            .map_or(ptr::null(), |remote| remote.forks.get_newest())
    }

    /// Calls `f` in a region of `kind`, and also returns whether a cancellation has reached that.
    ///
    /// # Safety
    /// The thread or the scope of `kind` stays alive during this call.
    pub(crate) unsafe fn run_in_region<T>(
        &self,
        kind: RegionKind,
        f: impl FnOnce(&Region) -> T,
    ) -> (T, bool) {
        // A thread that unwinds already could not unwind again for the sake of its children.
        let kind: RegionKind = match std::thread::panicking() {
            true => RegionKind::Shield,
            false => kind,
        };
        let (thread, region) = (self.thread(), Region::new(kind, self.get_newest_fork()));
        // SAFETY: this is that thread. The region is closed before this frame ends, and so before its base
        // fork is popped. What it owns is alive by this function's precondition.
        unsafe {
            match (thread.open_region(&region), kind) {
                (true, RegionKind::Thread(child)) => cancel(&Task::retain(child.as_ref())),
                (true, RegionKind::Scope(scope)) => cancel_all(scope.as_ref().cancel()),
                _ => {}
            }
        }
        let close_region = || {
            let is_cancelled: bool = thread.close_region(&region);
            self.raise_alert_if_cancelled();
            is_cancelled
        };
        let guard = DropGuard::new((), |()| _ = close_region());
        let value: T = f(&region);
        DropGuard::dismiss(guard);
        (value, close_region() && kind != RegionKind::Shield)
    }

    /// Calls `f`, in a shield if the caller is unwinding, where a cancelled branch would abort the process.
    pub(crate) fn shield_if_unwinding<T>(&self, f: impl FnOnce() -> T) -> T {
        match std::thread::panicking() {
            // SAFETY: a shield owns nothing.
            true => unsafe { self.run_in_region(RegionKind::Shield, |_| f()) }.0,
            false => f(),
        }
    }

    /// Calls `f` with a region that other threads may [cancel](crate::scheduler::cancel_region) until `f`
    /// ends. Returns `None` if that, and no cancellation from further out, has unwound it.
    pub(crate) fn catch_region_cancellation<T>(
        &self,
        f: impl FnOnce(&Record, &Region) -> T,
    ) -> Option<T> {
        let catch =
            |region: &Region| panic::catch_unwind(AssertUnwindSafe(|| f(self.thread(), region)));
        // SAFETY: a plain region owns nothing.
        match unsafe { self.run_in_region(RegionKind::Plain, catch) } {
            (Ok(value), _) => Some(value),
            (Err(payload), true) if payload.is::<Cancelled>() && !self.must_unwind() => None,
            (Err(payload), _) => panic::resume_unwind(payload),
        }
    }
}

/// Calls `f`, which no cancellation enters from outside. That covers the threads that it starts and waits for.
pub(crate) fn without_cancellation<T>(f: impl FnOnce() -> T) -> T {
    let call: Call = Call::enter_no_switch();
    let shield: Region = Region::new(RegionKind::Shield, call.get_newest_fork());
    // SAFETY: this is that thread, and the guard closes the shield before this frame ends.
    let was_shielded: bool = unsafe { call.thread().open_shield(&shield) };
    // The call ends before `f`, which stays in any preemptible region.
    drop(call);
    let _close = DropGuard::new((), |()| {
        let call: Call = Call::enter_no_switch();
        call.thread().close_shield(&shield, was_shielded);
        call.raise_alert_if_cancelled();
    });
    f()
}
