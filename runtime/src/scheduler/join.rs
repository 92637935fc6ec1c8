//! What a parent does for its children: offering and publishing `join` branches, and taking back a branch
//! or a thread that has not started, to run it itself.

use std::ptr;

use super::heuristics::Occasion;
use super::inspect::Event;
use super::queue::{Deque, Fork, Popped, RunBranch};
use super::requests::{Fast, Path, Slow};
use super::worker::Worker;
use crate::fiber::StackSize;
use crate::task::{Alerts, Exclusion, Marks, Priority, Reason, Record, Runnable, Task, ThreadInit};

/// Where the second closure of a `join` is, once the first has returned.
pub(crate) enum Rejoined {
    /// It is the caller's to call.
    Untouched,
    /// Another thread has called it, and stored the result.
    Finished,
    /// This thread has it.
    Started(Task),
}

/// Tells the fork from which `branch` was stolen that it has finished, and takes back its handle. If it got
/// no stack or has unwound, its parent asks the handle. The caller has run `branch`, and has yet to end it.
pub(super) fn finish_fork(branch: &Task) {
    let fork: *const Fork = branch.fork.replace(ptr::null()).cast();
    if !branch.life.is_unhandled() && !branch.parker.has(Alerts::CANCEL) {
        branch.status.clear_worker();
        // SAFETY: the thread has not ended, so its parent is still in the `join`.
        unsafe {
            (*branch.forked_by.get()).remove_branch(branch);
            drop(Fork::finish(fork, ptr::from_ref::<Record>(branch).addr()));
        }
    }
}

impl Worker {
    /// Answers a request for branches, from a `join` that has just pushed its fork.
    #[inline(never)]
    pub(crate) fn share(&self) {
        // SAFETY: the caller is the running thread.
        if unsafe { self.sharing.offer_if_requested(self.pool(), self.remote()) } {
            self.announce_branches(self.current().status.priority());
        }
    }

    /// Lets the other workers know that there are branches to steal here.
    fn announce_branches(&self, priority: Priority) {
        if self.pool().config.workers > 1 {
            self.pool().idle.notify_branches(self.index);
        }
        self.pool().request_preemption(priority);
    }

    /// Has the next few joins offer their forks, as this worker has just taken part in a steal.
    pub(super) fn keep_sharing(&self) {
        self.sharing.continue_sharing(self.pool(), self.remote());
    }

    /// Publishes all the forks of `thread`, which is about to stop running or has just stopped.
    #[inline(always)]
    pub(super) fn publish_all(&self, thread: &Record) {
        #[cold]
        #[inline(never)]
        fn publish(worker: &Worker, parent: &Record) {
            let (priority, mut has_queued) = (parent.status.priority(), false);
            let queue = |fork: *const Fork, run: RunBranch| {
                let [handle, queued] = worker.new_branch(parent, fork, run);
                // SAFETY: this is inside `publish`, and the fork keeps the handle until `rejoin`.
                unsafe { parent.add_branch(&handle, |base| Fork::has_thread(base)) };
                worker.queues(priority).unstarted.push_branch(queued);
                has_queued = true;
                handle
            };
            let list = |branch: &Task| {
                // No other thread has run here since the fork, so this is as good as its level then.
                branch.join_level.set(worker.nesting.top());
                parent.published_branch_count.update(|count| count + 1);
            };
            // SAFETY: this is the list's own worker.
            unsafe { worker.remote().forks.publish(queue, list) };
            if has_queued {
                worker.announce_branches(priority);
            }
        }
        if !self.remote().forks.is_empty() {
            publish(self, thread);
        }
    }

    /// Wraps a fork of `parent` in a thread. Returns its handle, and the reference that starts it.
    pub(super) fn new_branch(
        &self,
        parent: &Record,
        fork: *const Fork,
        run: RunBranch,
    ) -> [Task; 2] {
        let stack_size: StackSize = match parent.external() {
            Some(_) => self.pool().config.stack_size,
            None => parent.stack_size(),
        };
        let init: ThreadInit = ThreadInit::for_branch(parent, stack_size);
        // SAFETY: the fork's `join` does not return until this thread is reclaimed or has finished.
        let branch = unsafe {
            self.records
                .take()
                .fill::<_, (), true>(self.ids.next(), init, Fork::bind(fork, run))
        };

        if parent.status.excludes(Exclusion::ANY) {
            branch[0].status.set_exclusion(Exclusion::INHERITED, true);
        }
        branch
    }

    /// Ends a `join` whose fork may have been offered. A branch that was stolen is usually about to
    /// finish, so unless `in_haste` this spins for a moment, which is cheaper than to park and be woken.
    ///
    /// # Safety
    /// The caller has just had `false` from popping `fork`.
    #[inline(never)]
    pub(crate) unsafe fn rejoin(&self, fork: &Fork, in_haste: bool) -> Rejoined {
        // SAFETY: the caller's promise.
        match unsafe { self.remote().forks.finish_pop(fork) } {
            Popped::Private | Popped::Withdrawn { is_last: false } => return Rejoined::Untouched,
            Popped::Withdrawn { is_last: true } => return self.offer_next(),
            Popped::Published(branch) => return self.reclaim(branch),
            Popped::Stolen => self.keep_sharing(),
        }
        // SAFETY: the fork was stolen.
        let is_finished = || unsafe { fork.is_finished() };
        if !is_finished() && !in_haste && !self.has_other_work() {
            // It keeps its core. Off that it would still count as busy, and nobody would be woken to
            // take its place.
            self.spin(std::hint::spin_loop, is_finished);
        }
        // SAFETY: as above.
        let handle = (!is_finished()).then(|| unsafe { fork.take_handle() });
        handle.flatten().map_or(Rejoined::Finished, |branch| {
            branch.join_level.set(self.nesting.top());
            Rejoined::Started(branch)
        })
    }

    /// Has the next `join` offer its fork, now that the last offer has been taken back.
    fn offer_next(&self) -> Rejoined {
        self.sharing.offer_next_fork(self.pool(), self.remote());
        Rejoined::Untouched
    }

    /// Takes back a published branch, unless it has started.
    fn reclaim(&self, branch: Task) -> Rejoined {
        (self.current().published_branch_count).update(|count| count - 1);
        let branches = &self.queues(branch.status.priority()).unstarted.branches;
        // SAFETY: no ownership is claimed, as a canceller may clone the reference until the region is closed.
        let unstarted = unsafe { self.unqueue(branches, &branch, false) };
        self.offer_next();
        let Some(unstarted) = unstarted else {
            return Rejoined::Started(branch);
        };
        self.current().close_region(&branch.branch_region);
        // SAFETY: nobody can clone the fork's reference any more. The closure is two pointers, and needs no drop.
        if let Err(unstarted) = unsafe { unstarted.end_unwatched() } {
            self.end(unstarted);
        }
        self.records.release(branch);
        Rejoined::Untouched
    }

    /// The short way through `JoinHandle::join`: runs `child` if it has not started. Returns whether
    /// it has ended.
    ///
    /// # Safety
    /// `child` is the reference of the join handle, which the caller owns.
    #[inline(never)]
    pub(crate) unsafe fn run_child_fast(&self, fast: Fast, child: &Task) -> bool {
        // SAFETY: the caller's promise.
        self.can_run(child)
            && self.fairness.try_count_pick()
            && unsafe { self.run_child(fast, child, true) }
    }

    /// Runs `child` at once if it has not started and may go next. Returns whether it has ended.
    ///
    /// # Safety
    /// If `owns_handle`, `child` is the reference of the join handle, which the caller owns.
    #[inline(never)]
    pub(crate) unsafe fn run_child_if_next(&self, child: &Task, owns_handle: bool) -> bool {
        let priority = child.status.priority();
        let is_next = || {
            self.pool().config.policy.is_default()
                && priority >= self.current().status.priority()
                && !self.has_work_above(priority)
        };
        let may_switch = !self.is_exclusive() && !self.lender.in_own_code();
        // SAFETY: the caller's promise.
        self.can_run(child)
            && may_switch
            && is_next()
            && unsafe { self.run_child(Slow, child, owns_handle) }
    }

    #[inline(always)]
    fn can_run(&self, child: &Task) -> bool {
        !child.life.is_started() && child.belongs_to(&**self.pool()) && !std::thread::panicking()
    }

    /// # Safety
    /// As [`run_for_joiner`](Self::run_for_joiner).
    #[inline(always)]
    unsafe fn run_child(&self, path: impl Path, child: &Task, owns_handle: bool) -> bool {
        let threads = &self.queues(path.priority_of(child)).unstarted.threads;
        // SAFETY: the caller's promise, twice.
        unsafe {
            match self.unqueue(threads, child, owns_handle) {
                Some(child) => self.run_for_joiner(path, child, owns_handle),
                None => false,
            }
        }
    }

    /// Claims `thread`, which is most likely the newest in `deque`, wherever it is queued.
    ///
    /// # Safety
    /// If `unshared`, the caller owns the reference `thread`, and does not share it.
    #[inline(always)]
    unsafe fn unqueue(&self, deque: &Deque, thread: &Task, unshared: bool) -> Option<Runnable> {
        while !deque.buries(thread)
            && let Some(newest) = deque.pop()
        {
            if newest.is(thread) {
                let claim = match unshared {
                    // SAFETY: `thread` is the other reference.
                    true => unsafe { newest.claim_as_owner() },
                    false => newest.claim(),
                };
                return claim.map_err(|stale| self.records.release(stale)).ok();
            } else if newest.life.is_started() {
                self.records.release(newest);
            } else {
                deque.put_back(newest);
                // A searcher may have looked while the entry was out.
                self.pool().notify_idle(self.index);
            }
        }
        let claim = thread.claim_in_place();
        if deque.note_stale() {
            deque.remove_stale(|stale| self.records.release(stale));
            self.pool().notify_idle(self.index);
        }
        claim
    }

    /// Runs an unstarted thread from the stack of the running one, which wants it finished. Returns
    /// whether it has; if not, it is suspended like any other.
    ///
    /// # Safety
    /// If `owns_handle`, the caller owns the join handle of `child`, and does not share it.
    #[inline(always)]
    pub(super) unsafe fn run_for_joiner(
        &self,
        path: impl Path,
        child: Runnable,
        owns_handle: bool,
    ) -> bool {
        let (joiner, id) = (self.current(), child.id());
        self.publish_all(joiner);
        if path.is_slow() {
            self.observe(joiner, Event::Suspended(Some(Reason::Thread)));
        }
        child.status.set_runs_under(joiner);
        if owns_handle {
            child.marks.set(Marks::AWAITED);
        }
        let finished = self.run(path, child, joiner);
        if path.is_slow() || finished.is_none() {
            self.note_entry(path, joiner);
        }
        let Some(child) = finished else {
            self.suspended_child.set(Some((joiner.id(), id)));
            return false;
        };
        child.status.set_runs_under(ptr::null());
        if !owns_handle {
            self.end(child);
        // SAFETY: the handle is the other reference.
        } else if let Err(child) = unsafe { child.end_unwatched() } {
            self.end(child);
        }
        true
    }

    /// As [`run_for_joiner`](Self::run_for_joiner), where the running thread may be unwinding. Its
    /// panic must not pass for that of `thread`, which could then not be cancelled.
    #[inline]
    pub(super) fn run_on_top(&self, thread: Runnable) -> bool {
        let unwinder = std::thread::panicking().then(|| self.current());
        unwinder.inspect(|joiner| self.hide_panic_of(joiner));
        // SAFETY: no handle is claimed.
        let has_ended = unsafe { self.run_for_joiner(Slow, thread, false) };
        unwinder.inspect(|joiner| self.undo_marks(joiner));
        has_ended
    }

    /// Whether the running thread has just come back from running `child`, which suspended.
    pub(crate) fn take_suspended_child(&self, child: u64) -> bool {
        self.suspended_child.take() == Some((self.current().id(), child))
    }

    /// Counts a child for a joiner that keeps running them itself, and so never comes to the worker's
    /// loop. Tells whether it should let others go first, in a pool that has no time slices to say so.
    #[inline(always)]
    pub(crate) fn is_joiner_overdue(&self) -> bool {
        let timed = || self.pool().config.time_slice.is_some();
        let is_overdue = self.fairness.count_pick()
            && self.fairness.occasion(timed()) == Some(Occasion::SliceEnds);
        if is_overdue {
            self.after_slice();
        }
        is_overdue
    }
}
