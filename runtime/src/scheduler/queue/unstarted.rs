//! The threads of one priority that wait to start on one worker. Any other worker may take them.

use std::cell::Cell;
use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::deque::Deque;
use crate::primitive::SpinLock;
use crate::task::Task;

#[derive(Default)]
pub(crate) struct Unstarted {
    /// Spawned here.
    pub(crate) threads: Deque,
    /// Published here.
    pub(crate) branches: Deque,
    /// Passed here by a more crowded worker.
    pub(crate) placed: Arc<Placed>,
    may_have_new: Cell<bool>,
}

impl Unstarted {
    #[inline(always)]
    pub(crate) fn push_thread(&self, thread: Task) {
        self.note_new();
        self.threads.push(thread);
    }

    #[inline]
    pub(crate) fn push_branch(&self, branch: Task) {
        self.note_new();
        self.branches.push(branch);
    }

    #[inline(always)]
    pub(crate) fn note_new(&self) {
        self.may_have_new.set(true);
    }

    /// If not, there is surely nothing here. It spares a yield from counting.
    #[inline(always)]
    pub(super) fn may_have_new(&self) -> bool {
        self.may_have_new.get()
    }

    pub(super) fn recount(&self) {
        self.may_have_new
            .set(self.spawned() + self.branches.len() > 0);
    }

    /// How many there are, not counting branches.
    #[inline(always)]
    pub(crate) fn spawned(&self) -> usize {
        self.threads.len() + self.placed.len()
    }
}

/// A first-in, first-out queue that any worker may add to.
#[derive(Default)]
pub(crate) struct Placed {
    threads: SpinLock<VecDeque<Task>>,
    len: AtomicUsize,
}

impl Placed {
    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.len.load(Relaxed)
    }

    pub(crate) fn push(&self, thread: Task) {
        let mut threads = self.threads.lock();
        threads.push_back(thread);
        self.len.store(threads.len(), Relaxed);
    }

    #[inline]
    pub(crate) fn pop(&self) -> Option<Task> {
        if self.len() == 0 {
            return None;
        }
        let mut threads = self.threads.lock();
        let thread = threads.pop_front();
        self.len.store(threads.len(), Relaxed);
        thread
    }
}
