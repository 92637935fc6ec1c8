//! The table behind thread handles.
//!
//! A handle is a slot's index and its generation. Slots are never freed, so any value can be checked,
//! and a stale one is known for what it is. Each kernel thread keeps its own spare slots, and trades
//! them with the others a batch at a time.

use std::cell::Cell;
use std::ptr;
use std::sync::Mutex;
use std::sync::atomic::{AtomicPtr, AtomicU64, Ordering};

use runtime::Thread;
use runtime::internals::c::{Spin, Spun};

use super::own::Own;
use super::{Handle, numbers};
use crate::base::{Errno, lock};

const BATCH: usize = 256;
const MOST_BATCHES: usize = 1 << 16;

#[repr(align(64))]
pub(crate) struct Slot {
    index: u32,
    state: Spin<State>,
    /// The thread that this one is joining, or zero.
    pub(crate) joins: AtomicU64,
    pub(crate) own: Own,
    next_spare: Cell<Option<&'static Slot>>,
}

// SAFETY: `own` is used by the slot's thread alone, or by whoever has the slot while there is no
// thread. `next_spare` is used by whoever has the list that the slot is in.
unsafe impl Sync for Slot {}

#[derive(Default)]
pub(crate) struct State {
    generation: u32,
    /// `None` in a spare slot.
    pub(crate) thread: Option<Thread>,
    /// The address that the thread returned, once it has ended.
    pub(crate) result: Option<usize>,
    pub(crate) join: JoinState,
    /// Zero until somebody asks for it.
    number: u32,
    /// If the thread is green, the count of forks in the process that made or adopted it.
    pub(crate) made_after: Option<u32>,
    /// As `pthread_setname_np` gave it, padded with zeros.
    pub(crate) name: Option<[u8; 16]>,
}

/// Decides who frees the slot: a joiner, or the thread itself if it is detached.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum JoinState {
    #[default]
    Joinable,
    Joining,
    Detached,
}

/// A list of spare slots. All-zero bytes are an empty one.
#[derive(Default)]
pub(crate) struct Spares {
    first: Cell<Option<&'static Slot>>,
    count: Cell<usize>,
}

struct Depot {
    lists: Vec<Spares>,
    batches: usize,
}

static BATCHES: [AtomicPtr<[Slot; BATCH]>; MOST_BATCHES] =
    [const { AtomicPtr::new(ptr::null_mut()) }; _];
static DEPOT: Mutex<Depot> = Mutex::new(Depot {
    lists: Vec::new(),
    batches: 0,
});

fn batch(index: usize) -> Option<&'static [Slot; BATCH]> {
    // SAFETY: the pointer is null, or from a box that is never freed.
    unsafe { BATCHES.get(index)?.load(Ordering::Acquire).as_ref() }
}

impl Spares {
    #[inline]
    fn push(&self, slot: &'static Slot) {
        slot.next_spare.set(self.first.replace(Some(slot)));
        self.count.update(|count| count + 1);
    }

    #[inline]
    fn pop(&self) -> Option<&'static Slot> {
        let slot = self.first.get()?;
        self.first.set(slot.next_spare.get());
        self.count.update(|count| count - 1);
        Some(slot)
    }

    /// Moves the whole list to the depot, where any kernel thread can take it.
    #[cold]
    pub(crate) fn flush(&self) {
        if self.count.get() > 0 {
            lock(&DEPOT).lists.push(Self {
                first: Cell::new(self.first.take()),
                count: Cell::new(self.count.take()),
            });
        }
    }

    #[cold]
    fn refill(&self) -> Option<&'static Slot> {
        let mut depot = lock(&DEPOT);
        if let Some(list) = depot.lists.pop() {
            self.first.set(list.first.get());
            self.count.set(list.count.get());
        } else {
            let place = BATCHES.get(depot.batches)?;
            let slots = (0..BATCH).map(|offset| Slot::new(depot.batches * BATCH + offset));
            let slots: &'static [Slot] = Box::leak(slots.collect());
            place.store(slots.as_ptr().cast_mut().cast(), Ordering::Release);
            depot.batches += 1;
            slots.iter().rev().for_each(|slot| self.push(slot));
        }
        self.pop()
    }
}

/// A slot, and the lock on its state.
pub(crate) struct Locked {
    pub(crate) slot: &'static Slot,
    pub(crate) state: Spun<'static, State>,
}

impl Slot {
    fn new(index: usize) -> Self {
        Self {
            index: index as u32,
            state: Spin::default(),
            joins: AtomicU64::new(0),
            own: Own::default(),
            next_spare: Cell::new(None),
        }
    }

    /// Every slot that has been made, in use or not.
    pub(crate) fn all() -> impl Iterator<Item = &'static Self> {
        (0..).map_while(batch).flatten()
    }

    pub(crate) fn index(&self) -> usize {
        self.index as usize
    }

    #[inline]
    pub(crate) fn lock(&'static self) -> Locked {
        Locked {
            slot: self,
            state: self.state.lock(),
        }
    }

    /// Frees the slot's lock in the child of a `fork`. The thread's creator or joiner may have been
    /// holding it, and does not exist in the child.
    ///
    /// # Safety
    /// The caller is this slot's thread, in the child of a `fork` that the program made.
    pub(crate) unsafe fn unlock_after_fork(&self) {
        // SAFETY: the holder is gone. It was changing only the `thread` or the `join`, a word each.
        unsafe { self.state.force_unlock() }
    }

    /// A spare slot, for the caller to put a thread in before it unlocks it.
    #[inline]
    pub(crate) fn take(spares: &Spares) -> Result<Locked, Errno> {
        let slot = spares
            .pop()
            .or_else(|| spares.refill())
            .ok_or(Errno::AGAIN)?;
        let mut locked = slot.lock();
        locked.state.generation = locked.state.generation.wrapping_add(1).max(1);
        slot.own.reset(locked.handle());
        Ok(locked)
    }

    /// The slot of a thread that is running, or has yet to be joined.
    #[inline]
    pub(crate) fn find(handle: Handle) -> Result<Locked, Errno> {
        let index = handle as u32 as usize;
        batch(index / BATCH)
            .map(|slots| slots[index % BATCH].lock())
            .filter(|locked| locked.handle() == handle && locked.state.thread.is_some())
            .ok_or(Errno::NO_SUCH_THREAD)
    }
}

impl Locked {
    #[inline]
    pub(crate) fn handle(&self) -> Handle {
        u64::from(self.state.generation) << 32 | u64::from(self.slot.index)
    }

    #[inline]
    pub(crate) fn thread(&self) -> Result<&Thread, Errno> {
        self.state.thread.as_ref().ok_or(Errno::NO_SUCH_THREAD)
    }

    /// The thread's small number, which it gets on the first call.
    pub(crate) fn number(&mut self) -> Result<u32, Errno> {
        if self.state.number == 0 {
            self.state.number = numbers::assign(self.handle())?;
        }
        Ok(self.state.number)
    }

    /// Makes the handle stale, and the slot spare.
    #[inline]
    pub(crate) fn release(self, spares: &Spares) {
        let Self { slot, mut state } = self;
        let spare = State {
            generation: state.generation,
            ..State::default()
        };
        let old = std::mem::replace(&mut *state, spare);
        drop(state);
        if old.number != 0 {
            numbers::retire(old.number);
        }
        if spares.count.get() >= BATCH {
            spares.flush();
        }
        spares.push(slot);
    }
}
