//! The threads of one scope.

use std::mem::ManuallyDrop;
use std::ptr;
use std::sync::atomic::{AtomicBool, Ordering};

use super::Task;
use crate::primitive::SpinLock;

pub(crate) struct ScopeChildren {
    children: SpinLock<Children>,
    cancelled: AtomicBool,
}

/// Every thread that has not been seen to end well.
struct Children {
    listed: Vec<Task>,
    /// The one that the owner has taken off the list to wait for. It is a copy of the owner's reference, and
    /// is not counted, which spares each thread two atomic operations.
    awaited: Option<ManuallyDrop<Task>>,
}

impl ScopeChildren {
    pub(crate) fn new() -> Self {
        Self {
            children: SpinLock::new(Children {
                listed: Vec::new(),
                awaited: None,
            }),
            cancelled: AtomicBool::new(false),
        }
    }

    /// Lists `child`. A scope may live long and spawn without end, so rather than grow the list, this
    /// gives the finished to `release`, if it `may_forget` them.
    pub(crate) fn adopt(
        &self,
        child: Task,
        may_forget: impl Fn() -> bool,
        release: impl FnMut(Task),
    ) {
        let children = &mut self.children.lock().listed;
        if children.len() == children.capacity() && !children.is_empty() && may_forget() {
            let ended_well = |child: &mut Task| child.life.is_done() && !child.life.is_unhandled();
            children.extract_if(.., ended_well).for_each(release);
            let len = children.len();
            children.reserve(len);
        }
        children.push(child);
    }

    /// Has the owner `join` each thread, the newest first, and then gives it to `release`. A thread
    /// lists its own children before it ends, so an empty list means that all have ended.
    #[inline]
    pub(crate) fn join_all(&self, mut join: impl FnMut(&Task), mut release: impl FnMut(Task)) {
        let await_next = || {
            let mut children = self.children.lock();
            let child = children.listed.pop().map(ManuallyDrop::new);
            // SAFETY: the copy is never dropped, and is replaced before the original is. An unwind
            // would leak that.
            children.awaited = unsafe { ptr::read(&child) };
            child
        };
        let mut next = await_next();
        while let Some(child) = next {
            join(&child);
            next = await_next();
            release(ManuallyDrop::into_inner(child));
        }
    }

    pub(crate) fn is_cancelled(&self) -> bool {
        self.cancelled.load(Ordering::Relaxed)
    }

    /// The first time, returns the threads to cancel. One that is adopted later sees the flag.
    pub(crate) fn cancel(&self) -> Vec<Task> {
        if self.cancelled.swap(true, Ordering::Relaxed) {
            return Vec::new();
        }
        let children = self.children.lock();
        let awaited = children.awaited.as_deref();
        children.listed.iter().chain(awaited).cloned().collect()
    }
}
