//! Delivering a cancellation to a thread and its descendants, and running those ahead of other threads.

use super::queue::{QueuePolicy, Queues};
use super::requests::Requests;
use super::wake::{alert, notify_alerted};
use super::worker::Worker;
use crate::task::{Alerts, Record, Region, Task};

/// Cancels `thread` and its descendants. None of them has to run for that.
pub(crate) fn cancel(thread: &Task) {
    cancel_all(cancel_one(thread, Vec::new()));
}

/// Cancels `targets` and their descendants.
pub(crate) fn cancel_all(mut targets: Vec<Task>) {
    while let Some(thread) = targets.pop() {
        targets = cancel_one(&thread, targets);
    }
}

/// Returns `targets` with the children of `thread` added.
fn cancel_one(thread: &Task, mut targets: Vec<Task>) -> Vec<Task> {
    alert(thread, Alerts::CANCEL);
    thread.cancel_children(&mut targets);
    targets
}

/// Cancels what `thread` does inside `region`, with the descendants that it has started there.
///
/// # Safety
/// `region` is one of the regions of `thread`, and stays open during this call.
pub(crate) unsafe fn cancel_region(thread: &Record, region: &Region) {
    let mut targets: Vec<Task> = Vec::new();
    // SAFETY: an open region is listed, and its thread holds a reference to its own record.
    unsafe {
        if let Some(was_parked) = thread.cancel_region(region, &mut targets) {
            notify_alerted(&Task::retain(thread), Alerts::CANCEL_REGION, was_parked);
        }
    }
    cancel_all(targets);
}

impl Worker {
    /// Moves the cancelled threads to the front of their run queues, and the expedited ones.
    #[inline]
    pub(super) fn promote_cancelled(&self) {
        #[cold]
        fn promote(worker: &Worker) {
            for &priority in worker.pool().priorities() {
                let Queues { ready, unstarted } = worker.queues(priority);
                ready.with(|ready| ready.promote_cancelled(unstarted));
            }
            while let Some(thread) = worker.claim_first(|| worker.pool().expedited.pop()) {
                thread.status.move_to(worker.index);
                let queues: &Queues = worker.queues(thread.status.priority());
                queues.ready.push_front(thread, &queues.unstarted);
            }
        }

        if self.requests().take(Requests::CANCELLED) || self.pool().expedited.len() > 0 {
            promote(self);
        }
    }
}
