//! A worker's spawned jobs, which become green threads only if they must.
//!
//! A job waits in its worker's deque, from which the end of its scope usually takes it back and
//! calls it. So that others can get at it, **a deque that is not empty has a *drain thread***: a
//! green thread that has not started, and that the scheduler queues, steals and wakes workers for like
//! any other. One drain thread stands for any number of jobs.
//!
//! ```text
//! owner                               drain thread, as it starts
//!   push a job                          has_drain_thread = false
//!   fence                               fence
//!   no drain thread? spawn one          take a job; any left? spawn the next one
//! ```
//!
//! By the fences, either the owner sees that the drain thread has gone or that thread sees the job.
//! The next one is spawned before the job runs, so a job that blocks hides no other.

use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};
use std::sync::atomic::{Ordering, fence};

use greenfork::internals::rayon::{
    has_branches, is_exclusive, may_go_on, run_newest_thread, yield_to_work,
};

use super::Member;
use super::shared::{Entry, Registry, RemoteQueue};
use crate::job::Group;

impl Registry {
    #[inline]
    fn ensure_drain_thread(&self, source: usize) {
        let has_drain_thread = &self.queues[source].has_drain_thread;
        if !has_drain_thread.load(Ordering::Relaxed)
            && !has_drain_thread.swap(true, Ordering::Relaxed)
        {
            self.spawn_drain_thread(source);
        }
    }

    #[inline(never)]
    fn spawn_drain_thread(&self, source: usize) {
        let thread = DrainThread {
            registry: self.into(),
            source,
        };
        // SAFETY: nothing is borrowed but the registry, which the worker that gets the thread keeps.
        unsafe { self.workers.spawn(None, move || thread.run()) };
    }
}

struct DrainThread {
    registry: NonNull<Registry>,
    /// The worker whose deque it stands for.
    source: usize,
}

// SAFETY: a registry is `Sync`.
unsafe impl Send for DrainThread {}

impl DrainThread {
    /// Takes a job by `take`, and leaves the rest to the next drain thread.
    fn take_job(&self, take: impl FnOnce(&RemoteQueue) -> Option<Entry>) -> Option<Entry> {
        // SAFETY: a drain thread is run or dropped by a worker or a spawner, which keeps the registry.
        let registry = unsafe { self.registry.as_ref() };
        let queue = &registry.queues[self.source];
        queue.has_drain_thread.store(false, Ordering::Relaxed);
        fence(Ordering::SeqCst);
        let entry = take(queue)?;
        if !queue.stealer.is_empty() {
            registry.ensure_drain_thread(self.source);
        }
        Some(entry)
    }

    /// Runs a job, and then more for as long as no other thread wants this worker.
    fn run(self) {
        let thread = ManuallyDrop::new(self);
        let member = Member::current().expect("a drain thread runs on its pool");
        let first = thread.take_job(|queue| match thread.source == member.index {
            true => member.jobs.pop(),
            false => queue.steal(),
        });
        let Some(first) = first else {
            return member
                .idle_drain_threads
                .update(|count| count.wrapping_add(1));
        };
        first.job.call();
        let source = &member.registry.queues[thread.source];
        while may_go_on()
            && let Some(entry) = member.jobs.pop().or_else(|| source.steal())
        {
            entry.job.call();
        }
    }
}

impl Drop for DrainThread {
    /// A drain thread that gets no stack is dropped. It drops one job, which reports the failure.
    fn drop(&mut self) {
        drop(self.take_job(RemoteQueue::steal));
    }
}

impl Member {
    #[inline]
    pub(super) fn push(&self, entry: Entry) {
        self.jobs.push(entry);
        fence(Ordering::SeqCst);
        self.registry.ensure_drain_thread(self.index);
    }

    /// Runs this worker's jobs, newest first, while `group` has any left. Only the group's own are
    /// called on this stack, since another might wait for what the caller does next. Inside
    /// `exclusive` there is no other stack to be had, so they all are, as under rayon.
    #[inline]
    pub(super) fn work_for(&self, group: &Group) {
        while group.latch.is_shared()
            && let Some(entry) = self.jobs.pop()
        {
            if entry.group == ptr::from_ref(group).addr() || is_exclusive() {
                entry.job.call();
            } else {
                self.run_as_thread(entry, true);
            }
        }
    }

    /// Starts all this worker's jobs, for a job that has yet to begin.
    pub(crate) fn start_jobs(&self) {
        while let Some(entry) = self.jobs.pop() {
            self.run_as_thread(entry, false);
        }
    }

    #[inline(never)]
    fn run_as_thread(&self, entry: Entry, begun: bool) {
        // SAFETY: whoever erased the job vouches for its borrows.
        unsafe { self.registry.workers.spawn(None, || entry.job.call()) };
        run_newest_thread(begun);
    }

    pub(crate) fn has_pending_jobs(&self) -> bool {
        !self.jobs.is_empty() || has_branches()
    }

    /// Gives one job a turn, and tells whether there was any.
    pub(crate) fn yield_to_job(&self, locally: bool) -> bool {
        if !is_exclusive()
            && let Some(entry) = self.jobs.pop()
        {
            self.run_as_thread(entry, true);
            return true;
        }
        loop {
            let idle_drain_threads = self.idle_drain_threads.get();
            let ran = yield_to_work(locally);
            if !ran || self.idle_drain_threads.get() == idle_drain_threads {
                return ran;
            }
        }
    }
}
