//! A slab, the shape of its slots, and the list of those that are vacant.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, Weak};
use std::{io, ptr};

use corosensei::stack::StackPointer;
use corosensei::stack::valgrind::ValgrindStackRegistration;
use crossbeam_utils::CachePadded;

use super::guards::VastGuards;
use crate::fiber::StackSize;
use crate::fiber::residence::Residence;
use crate::sys::lock::Mutex;
use crate::sys::memory::{GuardedMapping, page_size};

/// One bit for each slot of a slab.
pub(super) type SlotSet = u64;

/// With a page added for the stagger, two guard pages make the usual slots an odd number of pages,
/// which spreads their tops over the sets of the TLB.
const GUARD_PAGES: usize = 2;

/// The shape of a slot.
#[derive(Clone, Copy)]
pub(super) struct Layout {
    pub(super) size: StackSize,
    pub(super) page_size: usize,
    pub(super) stride: usize,
    pub(super) guard_len: usize,
}

impl Layout {
    /// The guard is longer than usual by about `extra_guard`.
    pub(super) fn new(size: StackSize, extra_guard: usize) -> Self {
        let page_size = page_size();
        let guard_len = GUARD_PAGES * page_size + extra_guard.next_multiple_of(2 * page_size);
        Self {
            size,
            page_size,
            stride: guard_len + size.bytes().next_multiple_of(page_size) + page_size,
            guard_len,
        }
    }

    /// The slot of the stack whose base is `base`, which is in the slot's last page or at its end.
    #[inline]
    pub(super) fn slot_around(&self, base: StackPointer) -> Range<usize> {
        let end = ((base.get() - 1) | (self.page_size - 1)) + 1;
        end - self.stride..end
    }
}

pub(super) struct Slab {
    /// Read whenever a stack is cached, so it is kept away from the reference counts.
    pub(super) layout: CachePadded<Layout>,
    ledger: Arc<Mutex<Ledger>>,
    /// One for each slot.
    registrations: Box<[ValgrindStackRegistration]>,
    pub(super) memory: GuardedMapping,
    _vast: Option<VastGuards>,
}

/// Shared by the slabs of one source. Other workers touch it only to give up stacks that moved.
#[derive(Default)]
pub(super) struct Ledger {
    /// The slabs that have vacant slots, by address.
    pub(super) vacancies: BTreeMap<usize, (Weak<Slab>, SlotSet)>,
    /// The number of slots in all slabs.
    pub(super) slots: usize,
}

impl Slab {
    pub(super) fn new(
        layout: Layout,
        ledger: &Arc<Mutex<Ledger>>,
        slots: usize,
        residence: Residence,
        vast: Option<VastGuards>,
    ) -> io::Result<Arc<Self>> {
        let is_locked = residence == Residence::Locked;
        let memory = GuardedMapping::new(slots, layout.stride, layout.guard_len, is_locked)?;
        // Valgrind takes the end as inclusive; the byte after a slot is only its neighbour's guard.
        let registrations = memory
            .range()
            .step_by(layout.stride)
            .map(|start| {
                ValgrindStackRegistration::new(ptr::without_provenance_mut(start), layout.stride)
            })
            .collect();
        ledger.lock().slots += slots;
        Ok(Arc::new(Self {
            layout: CachePadded::new(layout),
            ledger: Arc::clone(ledger),
            registrations,
            memory,
            _vast: vast,
        }))
    }

    pub(super) fn slot_count(&self) -> usize {
        self.registrations.len()
    }

    /// Offers `slots` of `slab` for reuse.
    ///
    /// # Safety
    ///
    /// The caller must own the slots, and never use or vacate them again.
    pub(super) unsafe fn vacate(slab: &Arc<Self>, slots: impl IntoIterator<Item = Range<usize>>) {
        let start = slab.memory.range().start;
        let mut ledger = slab.ledger.lock();
        let (_, vacant) = ledger
            .vacancies
            .entry(start)
            .or_insert_with(|| (Arc::downgrade(slab), 0));
        for slot in slots {
            *vacant |= 1 << ((slot.start - start) / slab.layout.stride);
        }
    }
}

impl Drop for Slab {
    fn drop(&mut self) {
        // The memory is still mapped, so no other slab can be listed under this address.
        let mut ledger = self.ledger.lock();
        ledger.vacancies.remove(&self.memory.range().start);
        ledger.slots -= self.slot_count();
    }
}
