//! A work-stealing deque that grows, and runs nobody's code but the allocator's.
//!
//! Lock-free deques that grow have to defer freeing the old buffer, and crossbeam's leaves that to
//! the process-wide epoch collector, which runs other crates' destructors wherever it is entered.
//! Here thieves take a lock instead, so the owner can swap the buffer under it. The owner needs the
//! lock for nothing else, unless it meets a thief at the last entry. This is Cilk's THE protocol:
//!
//! ```text
//! owner, popping                        thief, holding the lock
//!   back -= 1                             claimed = front + 1
//!   fence                                 fence
//!   claimed > back? take the lock         back > front? take the entry, and front += 1
//!   take the entry, if it is left         if not, claimed = front
//! ```
//!
//! One of the fences comes first, so either the thief sees the pop and backs out, or the owner sees
//! the claim and waits to learn how it ended. `front` moves only once an entry has been read, so a
//! push never overwrites one that a thief is reading, and a claim that fails hides no entry.

#![allow(unreachable_pub, reason = "`internals` exports it")]

#[cfg(all(test, greenfork_loom))]
mod model;
#[cfg(all(test, not(greenfork_loom)))]
mod tests;

use std::cell::Cell;
use std::fmt;
use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::sync::Arc;

use super::atomic::Ordering::{Acquire, Relaxed, Release};
use super::atomic::{AtomicIsize, Ordering, fence};
use super::{SpinLock, UnsafeCell};

const FIRST_CAPACITY: usize = if cfg!(greenfork_loom) { 2 } else { 64 };
/// An empty deque keeps a buffer of up to this many entries.
const KEPT_CAPACITY: usize = if cfg!(greenfork_loom) { 2 } else { 1024 };

type Slot<T> = UnsafeCell<MaybeUninit<T>>;

/// The entries are at the indices from `front` up to `back`, which wrap.
#[repr(align(128))]
struct Shared<T> {
    /// Written by the owner.
    back: AtomicIsize,
    /// Written under the lock.
    front: AtomicIsize,
    /// `front`, or one more while a thief is trying. Written under the lock.
    claimed: AtomicIsize,
    lock: SpinLock<()>,
    /// A power of two long. The owner replaces it under the lock, and thieves read it under the lock.
    slots: UnsafeCell<Box<[Slot<T>]>>,
}

// SAFETY: the protocol above gives each entry to one thread, which is no more than sending it.
unsafe impl<T: Send> Sync for Shared<T> {}

impl<T> Shared<T> {
    /// It is negative for a moment when a pop finds that a thief was first.
    #[inline(always)]
    fn len(&self) -> isize {
        let back = self.back.load(Relaxed);
        back.wrapping_sub(self.front.load(Relaxed))
    }

    /// # Safety
    /// The caller is the owner or holds the lock, and the buffer stays while the result lives.
    #[inline(always)]
    unsafe fn slots(&self) -> &[Slot<T>] {
        // SAFETY: only the owner replaces the buffer, and only under the lock.
        self.slots.with(|slots| unsafe { &**slots })
    }

    /// # Safety
    /// As [`slots`](Self::slots), and the caller has won the entry at `index`.
    #[inline(always)]
    unsafe fn take(&self, index: isize) -> T {
        // SAFETY: an entry is written before `back` passes it, and is won once.
        unsafe { slot(self.slots(), index).with(|entry| (*entry).assume_init_read()) }
    }

    fn steal(&self) -> Option<T> {
        if self.len() <= 0 {
            return None;
        }
        let _locked = self.lock.lock();
        let front = self.front.load(Relaxed);
        self.claimed.store(front.wrapping_add(1), Relaxed);
        fence(Ordering::SeqCst);
        if self.back.load(Acquire).wrapping_sub(front) <= 0 {
            self.claimed.store(front, Relaxed);
            return None;
        }
        // SAFETY: the lock is held, and a pop of this entry would see the claim.
        let entry = unsafe { self.take(front) };
        self.front.store(front.wrapping_add(1), Release);
        Some(entry)
    }
}

impl<T> Drop for Shared<T> {
    fn drop(&mut self) {
        while self.steal().is_some() {}
    }
}

fn new_slots<T>(capacity: usize) -> Box<[Slot<T>]> {
    let empty = |_| UnsafeCell::new(MaybeUninit::uninit());
    (0..capacity).map(empty).collect()
}

#[inline(always)]
fn slot<T>(slots: &[Slot<T>], index: isize) -> &Slot<T> {
    // SAFETY: a buffer is never empty, so the mask keeps the index within it.
    unsafe { slots.get_unchecked(index as usize & (slots.len() - 1)) }
}

/// The owner's end of a deque, where the newest entry is.
pub struct Deque<T> {
    shared: Arc<Shared<T>>,
    /// There is one owner, so this is not `Sync`.
    owner: PhantomData<Cell<()>>,
}

impl<T> Deque<T> {
    /// An empty deque.
    pub fn new() -> Self {
        Self {
            shared: Arc::new(Shared {
                back: AtomicIsize::new(0),
                front: AtomicIsize::new(0),
                claimed: AtomicIsize::new(0),
                lock: SpinLock::new(()),
                slots: UnsafeCell::new(new_slots(FIRST_CAPACITY)),
            }),
            owner: PhantomData,
        }
    }

    /// The other end.
    pub fn stealer(&self) -> Stealer<T> {
        Stealer(self.shared.clone())
    }

    /// How many entries there are. Thieves may have taken some since.
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.shared.len() as usize
    }

    /// Whether there is surely no entry.
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline(always)]
    fn capacity(&self) -> usize {
        // SAFETY: this is the owner.
        unsafe { self.shared.slots() }.len()
    }

    /// Adds the newest entry.
    #[inline(always)]
    pub fn push(&self, entry: T) {
        let shared = &*self.shared;
        let back = shared.back.load(Relaxed);
        if back.wrapping_sub(shared.front.load(Acquire)) as usize == self.capacity() {
            self.resize(2 * self.capacity());
        }
        // SAFETY: this is the owner. The slot's last entry has been read, or `front` would cover it.
        unsafe { slot(shared.slots(), back).with_mut(|slot| slot.write(MaybeUninit::new(entry))) };
        shared.back.store(back.wrapping_add(1), Release);
    }

    /// Takes the newest entry. If there is one to try for, it passes a `SeqCst` fence.
    #[inline(always)]
    pub fn pop(&self) -> Option<T> {
        let shared = &*self.shared;
        let back = shared.back.load(Relaxed);
        if back == shared.front.load(Relaxed) {
            if self.capacity() > KEPT_CAPACITY {
                self.resize(KEPT_CAPACITY);
            }
            return None;
        }
        let newest = back.wrapping_sub(1);
        // A thief that reads this value has to see the older entries too.
        shared.back.store(newest, Release);
        fence(Ordering::SeqCst);
        let is_claimed = shared.claimed.load(Relaxed).wrapping_sub(newest) > 0;
        if is_claimed && self.loses_to_thief(back) {
            return None;
        }
        // SAFETY: this is the owner, and any thief that tries for this entry sees the pop.
        Some(unsafe { shared.take(newest) })
    }

    /// Waits for the thief that has claimed the last entry, and undoes the pop if it took that.
    #[cold]
    fn loses_to_thief(&self, back: isize) -> bool {
        let _locked = self.shared.lock.lock();
        let is_taken = self.shared.front.load(Relaxed) == back;
        if is_taken {
            self.shared.back.store(back, Relaxed);
        }
        is_taken
    }

    /// Moves the entries, which fit, to a new buffer. It allocates and frees outside the lock.
    #[cold]
    fn resize(&self, capacity: usize) {
        let shared = &*self.shared;
        let new = new_slots::<T>(capacity);
        let locked = shared.lock.lock();
        let front = shared.front.load(Relaxed);
        for index in (0..shared.len()).map(|offset| front.wrapping_add(offset)) {
            // SAFETY: the owner holds the lock, so every entry is its own. Nobody has the new buffer.
            unsafe {
                let entry = MaybeUninit::new(shared.take(index));
                slot(&new, index).with_mut(|slot| slot.write(entry));
            }
        }
        // SAFETY: the lock keeps thieves out, and the owner keeps no borrow across this call.
        let old = shared.slots.with_mut(|slots| unsafe { slots.replace(new) });
        drop(locked);
        drop(old);
    }
}

impl<T> Default for Deque<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> fmt::Debug for Deque<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Deque").field(&self.len()).finish()
    }
}

/// The thieves' end of a [`Deque`], where the oldest entry is.
pub struct Stealer<T>(Arc<Shared<T>>);

impl<T> Stealer<T> {
    /// Whether there seems to be no entry. It orders nothing.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.len() <= 0
    }

    /// About how many entries there are.
    #[inline]
    pub fn len(&self) -> usize {
        self.0.len().max(0) as usize
    }

    /// Takes the oldest entry.
    #[inline]
    pub fn steal(&self) -> Option<T> {
        self.0.steal()
    }
}

impl<T> fmt::Debug for Stealer<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Stealer").finish_non_exhaustive()
    }
}
