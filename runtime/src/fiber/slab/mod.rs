//! Stacks cut from larger mappings, so that each system call serves many of them.
//!
//! A *slab* is a mapping of up to 64 equal *slots*. Each [`Stack`] owns one slot and a share of its
//! slab, which is unmapped, page tables and all, when its last stack goes. A slot given up before
//! then loses its pages, keeps its guard, and is listed with the [`Source`] that made the slab.
//!
//! ```text
//! low   | guard | frames grow this way <-- base | stagger | guard | ...   high
//!       |<------------------- slot ---------------------->|
//! ```

pub(crate) mod guards;
mod slots;
mod source;
#[cfg(test)]
mod tests;

use std::mem::ManuallyDrop;
use std::ops::Range;
use std::sync::Arc;

use corosensei::stack::StackPointer;

use super::StackSize;
use super::residence::Residence;
use crate::sys::memory;
use slots::Slab;
pub(super) use source::Source;

/// How much of a stack [`shrink`] leaves resident.
const SHALLOW_BYTES: usize = 64 << 10;

/// A guarded stack. Dropping it gives its memory back to the system.
pub(crate) struct Stack {
    base: StackPointer,
    slab: Arc<Slab>,
}

impl Stack {
    #[inline]
    pub(crate) fn size(&self) -> StackSize {
        self.slab.layout.size
    }

    /// The addresses at which an overflow faults. Async-signal-safe.
    #[inline]
    pub(crate) fn guard(&self) -> Range<usize> {
        let start = self.slot().start;
        start..start + self.slab.layout.guard_len
    }

    #[inline]
    fn slot(&self) -> Range<usize> {
        self.slab.layout.slot_around(self.base)
    }

    /// Takes the stack apart without giving up its slot.
    fn into_slab(self) -> Arc<Slab> {
        let stack = ManuallyDrop::new(self);
        // SAFETY: `stack` is neither used nor dropped again, so this moves the field out.
        unsafe { std::ptr::read(&stack.slab) }
    }
}

// SAFETY: the slot is this stack's alone and stays mapped while `slab` is held. It has a guard at
// `limit` and at least 64 KiB above that. Both ends are multiples of 64.
unsafe impl corosensei::stack::Stack for Stack {
    #[inline]
    fn base(&self) -> StackPointer {
        self.base
    }

    #[inline]
    fn limit(&self) -> StackPointer {
        // No mapping starts at zero; avoiding a panic lets the compiler drop an unused call.
        StackPointer::new(self.slot().start).unwrap_or(StackPointer::MIN)
    }
}

impl Drop for Stack {
    fn drop(&mut self) {
        // SAFETY: the slot is ours, and this is its last use.
        unsafe {
            memory::discard(&[self.slot()]);
            Slab::vacate(&self.slab, [self.slot()]);
        }
    }
}

/// Does what dropping `stacks` would, in far fewer system calls.
pub(super) fn release(mut stacks: Vec<Stack>) {
    stacks.sort_unstable_by_key(|stack| stack.base);
    let by_slab = || stacks.chunk_by(|left, right| Arc::ptr_eq(&left.slab, &right.slab));

    // A slab with no other stacks is about to be unmapped, which frees its pages anyway.
    let surviving = by_slab().filter(|group| Arc::strong_count(&group[0].slab) > group.len());
    let mut runs: Vec<Range<usize>> = Vec::new();
    for slot in surviving.flatten().map(Stack::slot) {
        match runs.last_mut() {
            Some(run) if run.end == slot.start => run.end = slot.end,
            _ => runs.push(slot),
        }
    }
    // SAFETY: the runs are exactly slots of `stacks`, which are taken apart below without being
    // used or dropped.
    unsafe {
        memory::discard(&runs);
        for group in by_slab() {
            Slab::vacate(&group[0].slab, group.iter().map(Stack::slot));
        }
    }
    for stack in stacks {
        drop(stack.into_slab());
    }
}

/// Gives back whatever deep recursion left resident in `stacks`, keeping their tops. Locked memory
/// is meant never to fault, so it stays.
pub(super) fn shrink(stacks: &mut [Stack]) -> Residence {
    let depths: Vec<Range<usize>> = stacks
        .iter()
        .filter(|stack| stack.size().bytes() > SHALLOW_BYTES)
        .map(|stack| {
            let kept = SHALLOW_BYTES.next_multiple_of(stack.slab.layout.page_size);
            stack.guard().end..stack.slot().end - kept
        })
        .collect();
    // SAFETY: the ranges are whole pages of stacks that we borrow uniquely, so none is running.
    if unsafe { memory::discard_unless_locked(&depths) } {
        Residence::Unlocked
    } else {
        Residence::Locked
    }
}
