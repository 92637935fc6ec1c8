//! Stacks that corosensei maps one at a time, on any platform.

use std::io;
use std::ops::Range;

use corosensei::stack::{DefaultStack, Stack as RawStack, StackPointer};

use super::StackSize;
use super::residence::Residence;
use crate::sys::memory::page_size;

/// A guarded stack. Dropping it gives its memory back to the system.
pub(crate) struct Stack(Box<Parts>);

struct Parts {
    memory: DefaultStack,
    size: StackSize,
    guard: Range<usize>,
}

impl Stack {
    #[inline]
    pub(crate) fn size(&self) -> StackSize {
        self.0.size
    }

    /// The addresses at which an overflow faults. Async-signal-safe.
    #[inline]
    pub(crate) fn guard(&self) -> Range<usize> {
        self.0.guard.clone()
    }
}

// SAFETY: every method defers to a `DefaultStack`, which keeps the contract.
unsafe impl RawStack for Stack {
    #[inline]
    fn base(&self) -> StackPointer {
        self.0.memory.base()
    }

    #[inline]
    fn limit(&self) -> StackPointer {
        self.0.memory.limit()
    }

    #[cfg(windows)]
    #[inline]
    fn teb_fields(&self) -> corosensei::stack::StackTebFields {
        self.0.memory.teb_fields()
    }

    #[cfg(windows)]
    #[inline]
    fn update_teb_fields(&mut self, stack_limit: usize, guaranteed_stack_bytes: usize) {
        self.0
            .memory
            .update_teb_fields(stack_limit, guaranteed_stack_bytes);
    }
}

/// Makes stacks of one size.
pub(super) struct Source(StackSize);

impl Source {
    pub(super) fn new(size: StackSize) -> Self {
        Self(size)
    }

    /// Adds a stack to `stacks`.
    pub(super) fn supply(&self, stacks: &mut Vec<Stack>) -> io::Result<Residence> {
        let memory = DefaultStack::new(self.0.bytes()).map_err(|error| {
            let causes =
                "out of memory, address space (`RLIMIT_AS`) or mappings (`vm.max_map_count`)";
            io::Error::new(error.kind(), format!("{causes}: {error}"))
        })?;
        let limit = memory.limit().get();
        let guard = limit..limit + page_size();
        stacks.push(Stack(Box::new(Parts {
            memory,
            size: self.0,
            guard,
        })));
        Ok(Residence::Unlocked)
    }
}

/// Gives `stacks` back to the system.
pub(super) fn release(stacks: Vec<Stack>) {
    drop(stacks);
}

/// Leaves `stacks` as they are, since there is no portable way to give back part of one.
pub(super) fn shrink(_stacks: &mut [Stack]) -> Residence {
    Residence::Unlocked
}
