//! A closure whose type and borrows have been forgotten.

use std::marker::PhantomData;
use std::mem::{ManuallyDrop, MaybeUninit};

type Slot = MaybeUninit<[usize; 6]>;

/// A `Box<dyn FnOnce() + Send>` that keeps a small closure in place. The allocation would be most of
/// what a spawn costs.
pub(crate) struct Erased {
    slot: Slot,
    /// Takes the closure out of the slot, and calls it or only drops it.
    consume: unsafe fn(&Slot, bool),
    closure: PhantomData<Box<dyn FnOnce() + Send>>,
}

impl Erased {
    /// # Safety
    /// What `closure` borrows lasts until the result has been called or dropped.
    #[inline]
    pub(crate) unsafe fn new<F: FnOnce() + Send>(closure: F) -> Self {
        // SAFETY: a box fits, and the rest is the caller's promise.
        unsafe {
            if size_of::<F>() <= size_of::<Slot>() && align_of::<F>() <= align_of::<Slot>() {
                Self::in_place(closure)
            } else {
                Self::in_place(Box::new(closure))
            }
        }
    }

    /// # Safety
    /// As [`new`](Self::new), and an `F` fits the slot, in size and in alignment.
    #[inline]
    unsafe fn in_place<F: FnOnce() + Send>(closure: F) -> Self {
        unsafe fn consume<F: FnOnce()>(slot: &Slot, call: bool) {
            // SAFETY: `in_place` paired this function with a slot that holds an `F`. It is called once.
            let closure = unsafe { slot.as_ptr().cast::<F>().read() };
            if call {
                closure();
            }
        }
        let mut slot = Slot::uninit();
        // SAFETY: the caller's promise.
        unsafe { slot.as_mut_ptr().cast::<F>().write(closure) };
        Self {
            slot,
            consume: consume::<F>,
            closure: PhantomData,
        }
    }

    #[inline]
    pub(crate) fn call(self) {
        let this = ManuallyDrop::new(self);
        // SAFETY: the slot is full, and is neither used nor dropped afterwards.
        unsafe { (this.consume)(&this.slot, true) }
    }
}

impl Drop for Erased {
    fn drop(&mut self) {
        // SAFETY: the slot is full, as `call` would have skipped this destructor.
        unsafe { (self.consume)(&self.slot, false) }
    }
}

#[cfg(test)]
mod tests {
    use greenfork_tests::{Counter, DropCounter};

    use super::*;

    #[repr(align(64))]
    #[derive(Clone, Copy)]
    struct Aligned;

    fn check<T: Copy + Send>(padding: T) {
        let (drops, calls) = (DropCounter::new(), &Counter::new());
        let [called, dropped] = [drops.value(), drops.value()].map(|value| {
            let closure = move || {
                let _owned = (value, std::hint::black_box(padding));
                calls.increment();
            };
            // SAFETY: the counter outlives both closures.
            unsafe { Erased::new(closure) }
        });
        called.call();
        assert_eq!((calls.get(), drops.dropped()), (1, 1));
        drop(dropped);
        assert_eq!((calls.get(), drops.dropped()), (1, 2));
    }

    #[test]
    fn a_closure_of_any_layout_is_called_or_dropped_once() {
        check(());
        check([1_usize; 4]);
        check([1_usize; 5]);
        check(Aligned);
    }
}
