//! The spare stacks of one size, and how many of them to keep.

use std::{io, mem};

use super::residence::Residence;
use super::stack::{self, Source};
use super::{Stack, StackSize};

/// How many bytes of locked stacks a free list keeps, unless its worker keeps needing more.
const LOCKED_BYTES: usize = 8 << 20;

/// How many stacks a free list keeps.
#[derive(Clone, Copy)]
pub(super) struct Bounds {
    /// While its worker sleeps.
    pub(super) idle: usize,
    /// While its worker is busy.
    pub(super) busy: usize,
    /// While its worker keeps needing again the stacks that it has just released. A single burst,
    /// however large, never gets this far.
    pub(super) recurring: usize,
}

impl Bounds {
    fn for_locked(self, size: StackSize) -> Self {
        let most = (LOCKED_BYTES / size.bytes()).max(1);
        Self {
            idle: self.idle.min(most),
            busy: self.busy.min(most),
            ..self
        }
    }
}

pub(super) struct FreeList {
    size: StackSize,
    /// Stacks used since the last call of `age`, the latest last.
    warm: Vec<Stack>,
    /// Stacks that were in `warm` at that call, and have not been used since.
    aged: Vec<Stack>,
    /// How long `warm` may get: between `bounds.busy` and `bounds.recurring`.
    limit: usize,
    /// Stacks that are new or have been shrunk.
    rested: Vec<Stack>,
    /// Stacks released for lack of room, less those made since.
    released: usize,
    unlocked_bounds: Bounds,
    /// Whether these stacks were locked in memory at the last look.
    residence: Residence,
    source: Source,
}

impl FreeList {
    pub(super) fn new(size: StackSize, bounds: Bounds) -> Self {
        Self {
            size,
            warm: Vec::new(),
            aged: Vec::new(),
            limit: bounds.busy,
            rested: Vec::new(),
            released: 0,
            unlocked_bounds: bounds,
            residence: Residence::Unlocked,
            source: Source::new(size),
        }
    }

    #[inline]
    pub(super) fn size(&self) -> StackSize {
        self.size
    }

    fn bounds(&self) -> Bounds {
        match self.residence {
            Residence::Unlocked => self.unlocked_bounds,
            Residence::Locked => self.unlocked_bounds.for_locked(self.size),
        }
    }

    #[inline]
    pub(super) fn take_warm(&mut self) -> Option<Stack> {
        self.warm.pop()
    }

    pub(super) fn take(&mut self) -> io::Result<Stack> {
        if let Some(stack) = self.take_warm().or_else(|| self.aged.pop()) {
            return Ok(stack);
        }
        if self.rested.is_empty() {
            let residence = self.source.supply(&mut self.rested)?;
            if mem::replace(&mut self.residence, residence) != residence {
                self.limit = self.bounds().busy;
            }
            // Each stack made in place of a released one shows that the limit was too low by one.
            let regretted = self.released.min(self.rested.len());
            self.released -= regretted;
            self.limit = self.bounds().recurring.min(self.limit + regretted);
        }
        Ok(self
            .rested
            .pop()
            .expect("a source supplies at least one stack"))
    }

    /// Whether [`give`](Self::give) has only to store the stack.
    #[inline]
    pub(super) fn has_room(&self) -> bool {
        self.warm.len() < self.limit
    }

    #[inline]
    pub(super) fn give(&mut self, stack: Stack) {
        if !self.has_room() {
            self.release_oldest();
        }
        self.warm.push(stack);
    }

    #[cold]
    fn release_oldest(&mut self) {
        let count = self.bounds().busy.div_ceil(4);
        self.released = self.bounds().recurring.min(self.released + count);
        stack::release(self.warm.drain(..count).collect());
    }

    /// Keeps no more than the idle reserve, and only the tops of those stacks.
    pub(super) fn trim(&mut self) {
        self.aged.append(&mut self.warm);
        self.age();
    }

    /// Whether [`trim`](Self::trim) would release or shrink a used stack.
    pub(super) fn needs_trim(&self) -> bool {
        !self.warm.is_empty() || !self.aged.is_empty()
    }

    /// Trims only the stacks that have not been used since the previous call.
    pub(super) fn age(&mut self) {
        let (idle, unused_count): (usize, usize) = (self.bounds().idle, self.aged.len());
        if unused_count > idle {
            stack::release(self.aged.drain(..unused_count - idle).collect());
            self.aged.shrink_to(idle);
            self.warm.shrink_to(idle);
        }
        // Memory may have been locked since these stacks were made.
        if stack::shrink(&mut self.aged) == Residence::Locked {
            self.residence = Residence::Locked;
        }
        let Bounds { idle, busy, .. } = self.bounds();
        self.limit = busy.max(self.limit.saturating_sub(unused_count));
        if self.warm.is_empty() {
            (self.limit, self.released) = (busy, 0);
        }
        self.rested.append(&mut self.aged);
        self.aged.append(&mut self.warm);
        if self.rested.len() > idle {
            stack::release(self.rested.drain(..self.rested.len() - idle).collect());
        }
    }

    /// Releases every stack, and returns whether there was any.
    pub(super) fn clear(&mut self) -> bool {
        let mut stacks = mem::take(&mut self.warm);
        stacks.append(&mut self.aged);
        stacks.append(&mut self.rested);
        let had_any = !stacks.is_empty();
        stack::release(stacks);
        had_any
    }
}

impl Drop for FreeList {
    fn drop(&mut self) {
        self.clear();
    }
}
