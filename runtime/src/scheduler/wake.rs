//! Getting a thread that the caller has woken back into a run queue.

use std::ops::Range;
use std::task::Waker;

use super::context;
use super::pool::{GLOBAL, Pool, Remote};
use super::queue::Cause;
use super::requests::{Path, Requests, Slow};
use super::time::Moment;
use super::worker::Worker;
use crate::primitive::atomic::{Ordering, fence};
use crate::task::{Alerts, ExternalWaiter, Kind, Priority, RunList, Runnable, Task};

/// Schedules woken threads, from anywhere. The caller holds no spin lock.
#[inline(always)]
pub(crate) fn schedule(mut woken: RunList) {
    if let Some(first) = woken.next() {
        schedule_one(first);
        if !woken.is_empty() {
            woken.for_each(schedule_one);
        }
    }
}

#[inline(never)]
pub(super) fn schedule_one(thread: Runnable) {
    // SAFETY: this function is never inlined. The address is of the installed worker.
    match unsafe { context::worker_here().cast::<Worker>().as_ref() } {
        Some(worker) if thread.belongs_to(&**worker.pool()) => worker.wake(thread),
        _ => schedule_foreign(thread),
    }
}

#[cold]
fn schedule_foreign(thread: Runnable) {
    match thread.external() {
        None => {
            // The thread may run and its runtime end before `send` returns, so hold on to the pool.
            let pool = thread
                .pool::<Pool>()
                .expect("a parked thread keeps its workers alive");
            pool.send_woken(thread);
        }
        Some(ExternalWaiter::Kernel(semaphore)) => {
            // SAFETY: the waiter holds a reference until it has taken the post.
            let _alive = unsafe { Task::retain(&thread) };
            semaphore.post();
        }
        // Futures wait only for threads to end, so a worker comes here from `Worker::end`.
        Some(ExternalWaiter::Future(waker)) => {
            let waker = waker.lock().take();
            // A future may be dropped at any time, so it parks with a reference to spare. This may be
            // the last, and dropping it may then drop another waker, which is the user's code too.
            let wake = (WakeOnDrop(waker), thread.into_task());
            match Worker::of_caller() {
                Some(worker) => worker.run_as_thread(move || drop(wake)),
                None => drop(wake),
            }
        }
    }
}

/// Wakes a future even if the thread that was to do so gets no stack.
struct WakeOnDrop(Option<Waker>);

impl Drop for WakeOnDrop {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(Waker::wake);
    }
}

/// Makes `alert` pending on `thread` alone, and sees to it that the thread notices.
pub(crate) fn alert(thread: &Task, alert: Alerts) {
    notify_alerted(thread, alert, thread.parker.alert(alert));
}

/// Has `thread` notice `alert`, which is pending. `was_parked` is the result of `Parker::alert`.
pub(super) fn notify_alerted(thread: &Task, alert: Alerts, was_parked: bool) {
    if alert.intersects(Alerts::INTERRUPTS)
        && let Some(pool) = thread.pool::<Pool>()
    {
        request_attention(
            &pool,
            thread,
            alert.intersects(Alerts::ANY_CANCEL),
            was_parked,
        );
    } else if alert.intersects(Alerts::ANY_CANCEL) && thread.external().is_some() {
        // A caller sets its index before it forks, and so before any of its regions can be cancelled.
        let caller: Option<&Remote> = thread
            .status
            .worker()
            .and_then(|index| GLOBAL.get()?.get_remote(index));
        caller.inspect(|caller| caller.requests.raise(Requests::ALERT));
    }
    if was_parked {
        // SAFETY: the alert won the parker.
        schedule_one(unsafe { Runnable::from_record((&**thread).into()) });
    }
}

/// Raises the requests by which the worker of `thread` acts on its alert.
fn request_attention(pool: &Pool, thread: &Task, is_cancelled: bool, was_parked: bool) {
    // A woken thread sees its alerts as it resumes, and the default policy runs it first.
    if was_parked && pool.config.policy.is_default() || thread.life.is_done() {
        return;
    }
    if thread.life.publish_unless_started() {
        // A parent takes its branch back instead.
        if is_cancelled && !thread.status.is(Kind::Branch) {
            pool.expedite(thread);
        }
        return;
    }
    // A thread that has just been claimed may be starting on any worker. One that is moving sees the alert
    // as it resumes, if this does not see where it went: both sides pass a fence in between.
    fence(Ordering::SeqCst);
    let workers: Range<usize> =
        (thread.status.worker()).map_or(0..pool.remotes.len(), |worker| worker..worker + 1);
    for remote in &pool.remotes[workers] {
        (remote.requests)
            .raise(Requests::ALERT | if is_cancelled { Requests::CANCELLED } else { 0 });
    }
}

impl Worker {
    #[inline(always)]
    fn wake(&self, thread: Runnable) {
        /// The thread last ran on another worker.
        #[inline(never)]
        fn wake_from_elsewhere(worker: &Worker, thread: Runnable) {
            match thread.status.worker() {
                Some(home) if !worker.pool().may_move(&thread) => worker.pool().send(thread, home),
                // Following its waker keeps two threads that talk to each other on one core.
                _ => {
                    thread.status.move_to(worker.index);
                    worker.wake(thread);
                }
            }
        }

        /// The running thread has had the worker to itself until now.
        #[inline(never)]
        fn wake_and_start_slices(worker: &Worker, thread: Runnable) {
            worker.make_ready(thread, Cause::Woken);
            worker.slice_timer.start();
        }

        // The rare cases are tail calls, so that the usual one needs no frame.
        if thread.status.worker() != Some(self.index) {
            return wake_from_elsewhere(self, thread);
        }
        if self.remote().is_running() && !self.slice_timer.is_on() {
            return wake_and_start_slices(self, thread);
        }
        self.make_ready(thread, Cause::Woken);
    }

    /// Puts a thread that can run here in the run queue.
    #[inline(always)]
    pub(super) fn make_ready(&self, thread: Runnable, cause: Cause) {
        match self.requests().fast_path(0) {
            Some(fast) => self.make_ready_on(fast, thread, cause),
            None => self.make_ready_on(Slow, thread, cause),
        }
    }

    #[inline(always)]
    pub(super) fn make_ready_on<P: Path>(&self, path: P, thread: Runnable, cause: Cause) {
        #[inline(never)]
        fn push_slowly(worker: &Worker, path: impl Path, thread: Runnable, cause: Cause) {
            let (priority, is_running) = (thread.status.priority(), worker.remote().is_running());
            if path.is_slow() && is_running {
                worker.preempt_for(&thread);
            }
            let queues = worker.queues(priority);
            queues.ready.push(thread, cause, &queues.unstarted);
            match worker.remote().queues(priority).ready.movable() {
                0 => {}
                // The only ready thread of a worker that is between threads is likely about to run.
                1 if !is_running => worker.pool().note_queued(worker.index),
                _ => worker.announce(priority),
            }
        }

        debug_assert!(thread.life.is_started() && !thread.parker.is_parked());
        let Some(fast) = path.fast() else {
            return push_slowly(self, path, thread, cause);
        };
        let queues = self.queues(Priority::Normal);
        if let Err(thread) = queues
            .ready
            .push_private(fast, thread, cause, &queues.unstarted)
        {
            std::hint::cold_path();
            push_slowly(self, path, thread, cause);
        }
    }

    /// Queues the threads that were woken from elsewhere, and tells whether anything was sent here.
    #[inline]
    pub(super) fn drain_inbox(&self) -> bool {
        let queue = |woken: RunList| woken.for_each(|thread| self.make_ready(thread, Cause::Woken));
        self.take_inbox().map(queue).is_some()
    }

    #[inline]
    pub(super) fn take_inbox(&self) -> Option<RunList> {
        self.requests().take(Requests::INBOX).then(|| {
            // The request also stands for threads that were placed here.
            self.queues
                .iter()
                .for_each(|queues| queues.unstarted.note_new());
            self.migration.note_received(self.remote().switches());
            let mut inbox = self.remote().inbox.lock();
            let mut arrived = std::mem::take(&mut inbox.woken);
            if !inbox.pinned.is_empty() {
                self.take_pinned(&mut inbox.pinned, &mut arrived);
            }
            arrived
        })
    }

    #[cold]
    fn take_pinned(&self, pinned: &mut RunList, arrived: &mut RunList) {
        match self.is_exclusive() {
            true => self.put_off.update(|earlier| earlier | Requests::INBOX),
            false => arrived.extend(pinned),
        }
    }

    /// Wakes the threads whose timeouts are due.
    #[inline]
    pub(super) fn fire_timers(&self) {
        let timers = &self.remote().timers;
        if timers.earliest() != Moment::NEVER {
            schedule(timers.fire(self.pool().now()));
        }
    }
}
