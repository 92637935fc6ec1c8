//! Getting a thread, or a request, to a worker from another kernel thread.

use std::ptr;

use super::Pool;
use super::remote::Inbox;
use crate::scheduler::heuristics::Presence;
use crate::scheduler::heuristics::migration::{self, Candidate};
use crate::scheduler::queue::LAST_WOKEN;
use crate::scheduler::requests::Requests;
use crate::task::{Marks, Priority, Record, RunList, Runnable, Task};

impl Pool {
    /// Queues a new thread from outside, for `worker` if one is named. After a shutdown, gives it back.
    pub(crate) fn inject(&self, thread: Task, worker: Option<usize>) -> Result<(), Runnable> {
        if !self.shutdown.admit() {
            return Err(claim(thread));
        }
        if let Some(worker) = worker {
            self.pin(thread, worker);
        } else {
            let priority = thread.status.priority();
            self.injectors[priority as usize].push(thread);
            self.notify_external_work(priority);
        }
        Ok(())
    }

    /// Makes sure that work from outside the pool starts soon, on a busy worker if none is idle.
    pub(crate) fn notify_external_work(&self, priority: Priority) {
        self.idle.notify_injected();
        if self.idle.count() == 0 {
            (0..self.remotes.len()).for_each(|worker| self.ticker.start(worker));
            self.request_preemption(priority);
        }
    }

    /// Has `thread`, which is queued and has not started, start within a time slice whatever is ahead of it.
    pub(crate) fn expedite(&self, thread: &Task) {
        if !self.config.is_simulated() {
            self.expedited.push(thread.clone());
        }
    }

    /// Sends a new thread to the worker on which it is to stay.
    pub(crate) fn pin(&self, thread: Task, worker: usize) {
        thread.marks.set(Marks::PINNED);
        self.deliver(claim(thread), worker, |inbox| &mut inbox.pinned);
    }

    /// Whether `thread` was [pinned](Self::pin), and its worker has yet to take it.
    pub(crate) fn can_recall(&self, thread: &Record) -> bool {
        let inbox = thread.status.worker().map(|at| &self.remotes[at].inbox);
        inbox.is_some_and(|inbox| inbox.lock().pinned.contains(thread))
    }

    /// Takes such a thread back.
    pub(crate) fn recall(&self, thread: &Record) -> Option<Runnable> {
        let inbox = &self.remotes[thread.status.worker()?].inbox;
        // A search for deadlocks counts on a thread behind a blocked worker to stay there.
        self.idle.inspect(|_| {
            let is_it = |other: &Record| ptr::eq(other, thread);
            let recalled = inbox.lock().pinned.remove_first(is_it);
            recalled.inspect(|thread| thread.status.clear_worker())
        })
    }

    /// Puts a thread that has started in the inbox of a worker.
    pub(crate) fn send(&self, thread: Runnable, worker: usize) {
        self.deliver(thread, worker, |inbox| &mut inbox.woken);
    }

    #[inline(always)]
    fn deliver(&self, thread: Runnable, worker: usize, list: impl Fn(&mut Inbox) -> &mut RunList) {
        thread.status.move_to(worker);
        thread.status.set_ticket(LAST_WOKEN);
        list(&mut self.remotes[worker].inbox.lock()).push(thread);
        self.notify(worker);
    }

    /// Sends a thread that was woken from outside to its worker, or if it may move, to an idle one.
    pub(crate) fn send_woken(&self, thread: Runnable) {
        let home = thread
            .status
            .worker()
            .expect("a thread that has parked has a worker");
        let moves = self.may_move(&thread) && self.remotes[home].is_busy();
        let idle = moves.then(|| migration::idle_worker(self.candidates(home, Priority::Normal)));
        self.send(thread, idle.flatten().unwrap_or(home));
    }

    /// Tells a worker that something has been sent to it.
    pub(crate) fn notify(&self, worker: usize) {
        let remote = &self.remotes[worker];
        remote.requests.raise(Requests::INBOX);
        self.idle.notify_worker(worker);
        if remote.is_busy() {
            self.ticker.start(worker);
        }
    }

    /// Makes sure that some idle worker finds what has just been queued on `worker`.
    #[inline(always)]
    pub(crate) fn notify_idle(&self, worker: usize) {
        if self.config.workers > 1 {
            self.idle.notify_queued(worker);
        }
    }

    /// As [`notify_idle`](Self::notify_idle), but only for workers that search anyway.
    #[inline]
    pub(crate) fn note_queued(&self, worker: usize) {
        if self.config.workers > 1 {
            self.idle.note_queued(worker);
        }
    }

    /// If no worker is idle, asks the one with the least urgent thread to give way to `priority`.
    #[inline]
    pub(crate) fn request_preemption(&self, priority: Priority) {
        if self.has_priorities() && self.config.time_slice.is_some() && self.idle.count() == 0 {
            let outranked = self
                .remotes
                .iter()
                .filter(|remote| remote.running_priority() < priority);
            let willing = outranked.filter(|remote| !remote.requests.has(Requests::URGENT));
            if let Some(remote) = willing.min_by_key(|remote| remote.running_priority()) {
                remote.requests.raise(Requests::URGENT);
            }
        }
    }

    /// Notes that `worker` will run nothing from now on, and has the others look again.
    pub(crate) fn give_up_on(&self, worker: usize) {
        self.remotes[worker].set_presence(Presence::Away);
        (0..self.remotes.len()).for_each(|other| self.notify(other));
    }

    /// Ends a slice, from the ticker's kernel thread. Tells whether the worker has yet to take the last tick.
    pub(super) fn tick(&self, worker: usize) -> bool {
        let remote = &self.remotes[worker];
        if self.config.migrate && remote.is_busy() && remote.requests.has(Requests::TICK) {
            self.relieve(worker);
        }
        // More ticks do nothing for a worker that has yet to take the last, unless they can interrupt
        // or relieve it. It asks again when it takes this one.
        let can_act = || {
            remote.interrupter.is_in_use() || self.config.migrate || self.config.embedder.is_some()
        };
        let is_useful = || remote.is_busy() && can_act();
        let is_silent = remote.requests.has(Requests::TICK);
        if is_silent && !is_useful() {
            self.ticker.stop(worker);
            // Stopping has a fence, so a first preemptible region is seen here, or asks for ticks later.
            if is_useful() {
                self.ticker.start(worker);
            }
        }
        remote.requests.raise(Requests::TICK);
        remote.interrupter.interrupt();
        if let Some(embedder) = self.config.embedder {
            (embedder.on_tick)(worker);
        }
        is_silent
    }

    /// Stands in for a worker that has let a whole slice pass, and may be stuck in a system call.
    /// Others can steal its ready threads, but not those behind its timers or in its inbox.
    fn relieve(&self, worker: usize) {
        let remote = &self.remotes[worker];
        remote
            .timers
            .fire(self.now())
            .for_each(|thread| self.send_woken(thread));
        let Some(refuge) = migration::refuge(self.candidates(worker, Priority::Normal)) else {
            return;
        };
        let mut inbox = remote.inbox.lock();
        let (movable, pinned): (RunList, RunList) =
            std::mem::take(&mut inbox.woken).partition(|thread| self.may_move(thread));
        inbox.woken = pinned;
        drop(inbox);
        movable.for_each(|thread| self.send(thread, refuge));
    }

    #[inline(always)]
    pub(crate) fn may_move(&self, thread: &Record) -> bool {
        self.config.migrate && thread.marks.allow_moving()
    }

    /// The workers other than `from`, as homes for a migrating thread of `priority`.
    pub(crate) fn candidates(
        &self,
        from: usize,
        priority: Priority,
    ) -> impl Iterator<Item = Candidate> {
        self.others(from, from)
            .map(move |(index, other)| Candidate {
                index,
                is_busy: other.is_busy(),
                has_mail: other.requests.has(Requests::INBOX),
                ready: other.queues(priority).ready.movable(),
            })
    }
}

fn claim(new: Task) -> Runnable {
    new.claim().ok().expect("nobody else has the thread yet")
}
