//! The stack on which a thread that can get none of its own drops its closure.
//!
//! A destructor may wait, so that cannot happen on the worker's own stack. Each worker keeps one stack
//! back, and such threads take turns on it.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::io;

use crate::fiber::{Stack, StackCache, StackSize};
use crate::task::{Alerts, Claim, Reason, Runnable, Wakeup};

/// A thread, and why it has no stack.
type Refused = (Runnable, io::Error);

pub(crate) struct EmergencyStack {
    size: StackSize,
    stack: Cell<Option<Stack>>,
    exists: bool,
    waiting: RefCell<VecDeque<Refused>>,
}

impl EmergencyStack {
    pub(crate) fn new(stacks: &StackCache, usual: StackSize) -> Self {
        let size = std::cmp::min_by_key(usual, StackSize::DEFAULT, |size| size.bytes());
        let stack = stacks.take(size).ok();
        Self {
            size,
            exists: stack.is_some(),
            stack: Cell::new(stack),
            waiting: RefCell::default(),
        }
    }

    /// If not, the system refused even the worker's first stack.
    pub(crate) fn exists(&self) -> bool {
        self.exists
    }

    pub(crate) fn is_wanted(&self) -> bool {
        !self.waiting.borrow().is_empty()
    }

    /// Another stack of its size if there is one, or else this if it is free.
    pub(crate) fn take(&self, stacks: &StackCache) -> Option<Stack> {
        stacks.take(self.size).ok().or_else(|| self.stack.take())
    }

    /// Parks a thread until its turn.
    pub(crate) fn wait(&self, (thread, error): Refused) {
        thread.status.set_wait(Reason::Stack, None);
        let parked = thread.parker.park(Alerts::NONE);
        debug_assert!(parked, "no waker knows of the thread");
        self.waiting.borrow_mut().push_back((thread, error));
    }

    /// Takes back what [`take`](Self::take) gave, unless it is another thread's turn to have it.
    pub(crate) fn pass_on(&self, stack: Stack, stacks: &StackCache) -> Option<(Refused, Stack)> {
        let Some((thread, error)) = self.waiting.borrow_mut().pop_front() else {
            stacks.give(self.stack.replace(Some(stack))?);
            return None;
        };
        let claim = thread.parker.wake(Wakeup::Chosen(0));
        debug_assert_eq!(claim, Claim::Parked);
        thread.parker.reset();
        Some(((thread, error), stack))
    }
}
