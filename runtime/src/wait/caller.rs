//! Running a `join` or a loop on the plain OS thread that calls it.

use std::mem::DropGuard;
use std::panic::Location;
use std::ptr;
use std::sync::Arc;

use super::caller_local::{Local, create_local, get_local};
use super::{Call, Moment, Wait, external, next_id};
use crate::deadlock::Target;
use crate::scheduler::{CallMode, Caller, Fork, Pool, Rejoined, echo_panics_of, tuning};
use crate::task::{Reason, Record, Task};

/// Runs `job` on the calling OS thread, where its joins can fork. `job` is told whether its loop should
/// [probe](Caller::probe). Returns `job` if this thread cannot be a caller. `key` identifies the work.
#[inline]
#[track_caller]
pub(crate) fn run_as_caller<F: FnOnce(bool) -> T, T>(
    get_pool: impl FnOnce() -> &'static Arc<Pool>,
    key: usize,
    job: F,
) -> Result<T, F> {
    let (mut job, mut value): (Option<F>, Option<T>) = (Some(job), None);
    if let Some(local) = get_local().or_else(|| create_local(get_pool())) {
        run_erased(local, key, &mut |probes| {
            value = job.take().map(|job| job(probes))
        });
    }
    value.ok_or_else(|| job.expect("a job that has run has a value"))
}

/// Not generic, so that no program compiles it more than once. Without a large enough stack it does nothing.
#[track_caller]
fn run_erased(local: &Local, key: usize, job: &mut dyn FnMut(bool)) {
    let (caller, site) = (&local.caller, Location::caller());
    caller.get_pool().assert_has_workers();
    let (thread, key): (&Record, usize) = (external::current(), key ^ ptr::from_ref(site).addr());
    let unwinding = DropGuard::new(thread.id(), echo_panics_of);
    local.stack.run(&mut || {
        // SAFETY: this is that thread, which is not green, and the guard ends the call.
        let mode: CallMode = unsafe { caller.begin_call(thread, site, key) };
        let _end = DropGuard::new((), |()| caller.end_call(thread, key, mode));
        job(matches!(mode, CallMode::Probed | CallMode::SharedAndProbed));
    });
    DropGuard::dismiss(unwinding);
}

impl Call {
    /// Ends a caller's `join` whose fork may have been offered. If that was stolen, it helps the thief for as
    /// long as it can, unless `is_cancelling`.
    ///
    /// # Safety
    /// The caller has just had `false` from popping `fork`.
    pub(crate) unsafe fn rejoin_as_caller(&self, fork: &Fork, is_cancelling: bool) -> Rejoined {
        let caller: &Caller = &get_local()
            .expect("only a worker or a caller has forks")
            .caller;
        // SAFETY: this function has the same precondition.
        if !unsafe { caller.finish_pop(fork) } {
            return Rejoined::Untouched;
        }
        // SAFETY: the fork was stolen.
        let is_finished = || unsafe { fork.is_finished() };
        if is_finished() || !is_cancelling && external::spin_for(tuning::SPIN, is_finished) {
            return Rejoined::Finished;
        }
        // In the child of a `fork`, the branch would never end.
        caller.get_pool().assert_has_workers();
        // SAFETY: the fork was stolen, and this is the only call.
        let Some(branch) = (unsafe { fork.take_handle() }) else {
            return Rejoined::Finished;
        };
        // A branch that ran on top of an unwinding thread could not be cancelled.
        if !is_cancelling && !std::thread::panicking() {
            self.help_until_idle(caller, &branch);
        }
        Rejoined::Started(branch)
    }

    /// Runs forks that `awaited` has to wait for, until it has ended or there has been none for a while.
    fn help_until_idle(&self, caller: &Caller, awaited: &Task) {
        let find_branch = || -> Option<Task> {
            let deadline: Moment = Moment::now().after(tuning::CALLER_SEARCH);
            while !awaited.life.is_done() && Moment::now() < deadline {
                if let Some(branch) = caller.steal_descendant(awaited, next_id) {
                    return Some(branch);
                }

                external::spin_for(tuning::POLL, || awaited.life.is_done());
            }
            None
        };
        let Some(first) = find_branch() else { return };
        let waiter: &Record = self.thread();
        let run_all = |_: Wait| {
            for branch in std::iter::once(first).chain(std::iter::from_fn(find_branch)) {
                // SAFETY: it has just been stolen, and `run_as` makes it the current record.
                external::run_as(&branch, || unsafe { caller.run_branch(&branch, waiter) });
            }
        };
        // The edge is in the graph meanwhile, so that a branch which waits for the caller finds the cycle.
        let wait: Wait = Wait::new(Reason::Branch).cancellable(false);
        // SAFETY: the target is not a lock.
        let outcome =
            unsafe { self.wait_for_holder(Target::Thread(awaited.id()), false, wait, run_all) };
        assert!(
            !matches!(outcome, Err((_, None))),
            "a wait that cannot fail is never refused"
        );
    }
}
