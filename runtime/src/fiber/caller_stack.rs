//! The stack on which a plain OS thread runs its share of a parallel call.

use std::cell::Cell;
use std::ops::Range;
use std::panic::{self, AssertUnwindSafe};

use super::{Stack, StackCache, StackSize};
use crate::sys;

thread_local! {
    /// The guard and the size of the stack that the thread has switched to, for the overflow report.
    static IN_USE: Cell<Option<(usize, usize, StackSize)>> = const { Cell::new(None) };
}

/// The thread's own stack while that has enough room, and otherwise one of the runtime's.
pub(crate) struct CallerStack {
    size: StackSize,
    /// The stack pointers at which the thread's own stack has enough room.
    sufficient_range: Range<usize>,
    cache: StackCache,
}

impl CallerStack {
    /// For the calling thread. Unless `size` `is_explicit`, half of it is enough, so that a thread with the
    /// standard library's default size stays on its own stack.
    pub(crate) fn new(size: StackSize, is_explicit: bool) -> Self {
        let required_bytes: usize = if is_explicit {
            size.bytes()
        } else {
            size.bytes() / 2
        };
        let sufficient_range: Range<usize> = match sys::thread::get_stack_bounds() {
            Some(bounds) => bounds.start.saturating_add(required_bytes)..bounds.end,
            None if is_explicit => 0..0,
            None => 0..usize::MAX,
        };
        Self {
            size,
            sufficient_range,
            cache: StackCache::new(size),
        }
    }

    /// Calls `job`, unless it needs a stack and the system refuses one.
    #[inline(always)]
    pub(crate) fn run(&self, job: &mut impl FnMut()) {
        let marker: u8 = 0;
        match self.sufficient_range.contains(&(&raw const marker).addr()) {
            true => job(),
            false => self.run_on_new_stack(job),
        }
    }

    #[inline(never)]
    fn run_on_new_stack(&self, job: &mut dyn FnMut()) {
        let Ok(mut stack): Result<Stack, _> = self.cache.take(self.size) else {
            return;
        };
        let guard: Range<usize> = stack.guard();
        IN_USE.set(Some((guard.start, guard.end, self.size)));
        let outcome =
            corosensei::on_stack(&mut stack, || panic::catch_unwind(AssertUnwindSafe(job)));
        IN_USE.set(None);
        self.cache.give(stack);
        outcome.unwrap_or_else(|payload| panic::resume_unwind(payload));
    }

    /// The size of the stack that the calling thread has switched to, if `address` is in its guard. The handler
    /// of a fault may call it.
    pub(crate) fn get_overflowed_size(address: usize) -> Option<StackSize> {
        let (start, end, size) = IN_USE.get()?;
        (start..end).contains(&address).then_some(size)
    }
}
