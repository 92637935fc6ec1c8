//! The deadlines that were set on one worker.

use std::collections::BTreeMap;
use std::ptr::NonNull;

use super::clock::Moment;
use crate::primitive::Mutex;
use crate::primitive::atomic::{AtomicU64, Ordering};
use crate::task::{Claim, Record, RunList, Runnable, Task, Wakeup};

/// Equal deadlines fire in the order in which they were set.
type Key = (Moment, u64);

pub(crate) struct Timers {
    pending: Mutex<Pending>,
    /// The first deadline, or `NEVER`.
    earliest: AtomicU64,
}

#[derive(Default)]
struct Pending {
    threads: BTreeMap<Key, Action>,
    added: u64,
}

enum Action {
    /// Times out the thread's wait.
    Wake(NonNull<Record>),
    /// Calls the function with the thread, once the lock is released.
    Call(Task, fn(&Task)),
}

// SAFETY: the pointers are followed only to wake a parker, under the lock.
unsafe impl Send for Pending {}

/// A pending timeout, which is withdrawn on drop.
pub(crate) struct Timer<'a> {
    timers: &'a Timers,
    key: Key,
}

impl Timers {
    pub(crate) fn new() -> Self {
        Self {
            pending: Mutex::new(Pending::default()),
            earliest: AtomicU64::new(Moment::NEVER.0),
        }
    }

    #[inline]
    pub(crate) fn earliest(&self) -> Moment {
        Moment(self.earliest.load(Ordering::Relaxed))
    }

    /// # Safety
    /// The result is dropped before `thread` resets its parker or ends.
    pub(crate) unsafe fn add(&self, thread: &Record, deadline: Moment) -> Timer<'_> {
        self.insert(Action::Wake(NonNull::from(thread)), deadline)
    }

    /// Has `act` called with `thread`. A call that has fallen due may come after the result is dropped.
    pub(crate) fn add_call(&self, thread: Task, act: fn(&Task), deadline: Moment) -> Timer<'_> {
        self.insert(Action::Call(thread, act), deadline)
    }

    fn insert(&self, action: Action, deadline: Moment) -> Timer<'_> {
        self.edit(|pending| {
            pending.added += 1;
            let key = (deadline, pending.added);
            pending.threads.insert(key, action);
            Timer { timers: self, key }
        })
    }

    /// Makes the calls and times out the waits that are due, and returns the threads to schedule.
    pub(crate) fn fire(&self, now: Moment) -> RunList {
        let mut woken = RunList::new();
        if self.earliest() > now {
            return woken;
        }
        let mut calls = Vec::new();
        self.edit(|pending| {
            while let Some(first) = pending.threads.first_entry()
                && first.key().0 <= now
            {
                match first.remove() {
                    // SAFETY: the thread cannot leave its wait before it has had the lock. If it was
                    // parked, this call has won it.
                    Action::Wake(thread) => unsafe {
                        if thread.as_ref().parker.wake(Wakeup::TimedOut) == Claim::Parked {
                            woken.push(Runnable::from_record(thread));
                        }
                    },
                    Action::Call(thread, act) => calls.push((thread, act)),
                }
            }
        });
        calls.into_iter().for_each(|(thread, act)| act(&thread));
        woken
    }

    /// The ids of the waiting threads, with their deadlines.
    pub(crate) fn list(&self) -> Vec<(u64, Moment)> {
        let pending = self.pending.lock();
        let waits = |(key, action): (&Key, &Action)| match action {
            // SAFETY: a listed thread cannot leave its wait while the lock is held.
            Action::Wake(thread) => Some((unsafe { thread.as_ref() }.id(), key.0)),
            Action::Call(..) => None,
        };
        pending.threads.iter().filter_map(waits).collect()
    }

    fn edit<R>(&self, change: impl FnOnce(&mut Pending) -> R) -> R {
        let mut pending = self.pending.lock();
        let result = change(&mut pending);
        let earliest = pending
            .threads
            .first_key_value()
            .map_or(Moment::NEVER, |(key, _)| key.0);
        self.earliest.store(earliest.0, Ordering::Relaxed);
        result
    }
}

impl Drop for Timer<'_> {
    fn drop(&mut self) {
        self.timers
            .edit(|pending| pending.threads.remove(&self.key));
    }
}
