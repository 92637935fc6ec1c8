//! Cutting stacks from vacant slots, or else from a new slab.

use std::io;
use std::sync::Arc;

use corosensei::stack::StackPointer;

use super::Stack;
use super::guards::{self, VastGuards};
use super::slots::{Layout, Ledger, Slab, SlotSet};
use crate::fiber::StackSize;
use crate::fiber::residence::Residence;
use crate::sys::lock::Mutex;
use crate::sys::memory::locks_new_mappings;

/// Slabs are kept small because one surviving stack holds on to the page tables of all its slab.
const MAX_SLOTS: usize = SlotSet::BITS as usize;
const MAX_SLAB_BYTES: usize = 256 << 20;

/// Bases are lowered by fewer than this many cache lines, so that the busy ends of stacks fall in
/// different cache sets and a shallow thread still has half of its first page.
const STAGGER_LINES: usize = 32;
const CACHE_LINE: usize = 64;

/// Makes stacks of one size. It keeps no slab alive.
pub(in crate::fiber) struct Source {
    layout: Layout,
    ledger: Arc<Mutex<Ledger>>,
}

impl Source {
    pub(in crate::fiber) fn new(size: StackSize) -> Self {
        Self {
            layout: Layout::new(size, guards::extra_len()),
            ledger: Arc::default(),
        }
    }

    /// Adds to `stacks` every vacant slot of one slab: at least one.
    pub(in crate::fiber) fn supply(&self, stacks: &mut Vec<Stack>) -> io::Result<Residence> {
        // A locked stack gets a slab to itself. The kernel makes that resident, as it would not a
        // vacant slot, and no memory goes to stacks that nobody has asked for.
        if locks_new_mappings() {
            let slab = Slab::new(self.layout, &self.ledger, 1, Residence::Locked, None)?;
            self.cut(&slab, SlotSet::MAX, stacks);
            return Ok(Residence::Locked);
        }
        let (slab, vacant) = match self.claim_vacancies() {
            Some(claimed) => claimed,
            None => (self.map_slab()?, SlotSet::MAX),
        };
        self.cut(&slab, vacant, stacks);
        Ok(Residence::Unlocked)
    }

    /// Adds to `stacks` one for each of the `vacant` slots of `slab`.
    fn cut(&self, slab: &Arc<Slab>, vacant: SlotSet, stacks: &mut Vec<Stack>) {
        let Layout {
            stride, page_size, ..
        } = *slab.layout;
        for index in (0..slab.slot_count()).filter(|index| vacant & (1 << index) != 0) {
            let end = slab.memory.range().start + (index + 1) * stride;
            let stagger = end / page_size % STAGGER_LINES * CACHE_LINE;
            let base = StackPointer::new(end - stagger).expect("a slot is longer than its stagger");
            stacks.push(Stack {
                base,
                slab: Arc::clone(slab),
            });
        }
    }

    fn claim_vacancies(&self) -> Option<(Arc<Slab>, SlotSet)> {
        let mut ledger = self.ledger.lock();
        loop {
            let (_, (slab, vacant)) = ledger.vacancies.pop_last()?;
            if let Some(slab) = slab.upgrade() {
                return Some((slab, vacant));
            }
        }
    }

    /// Doubles the number of slots, within the limits of a slab, or adds as many as will fit.
    fn map_slab(&self) -> io::Result<Arc<Slab>> {
        let most = (MAX_SLAB_BYTES / self.layout.stride).clamp(1, MAX_SLOTS);
        // A worker keeps its first stack for emergencies, and its first thread should not wait for `mmap`.
        let mut slots = self.ledger.lock().slots.max(2).min(most);
        if let Some(vast) = VastGuards::take(slots) {
            let layout = Layout::new(self.layout.size, VastGuards::LEN);
            let slab = Slab::new(layout, &self.ledger, slots, Residence::Unlocked, Some(vast));
            if slab.is_ok() {
                return slab;
            }
        }
        loop {
            match Slab::new(self.layout, &self.ledger, slots, Residence::Unlocked, None) {
                Err(_) if slots > 1 => slots = slots.div_ceil(8),
                outcome => return outcome,
            }
        }
    }
}
