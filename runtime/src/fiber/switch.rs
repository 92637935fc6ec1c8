//! Switching stacks.
//!
//! Both switches are `#[inline(always)]`: the processor predicts the returns around a switch only
//! if no other frame opens or closes between the two sides.

use std::cell::{Cell, UnsafeCell};
use std::mem::{MaybeUninit, offset_of};
use std::ptr;
use std::sync::atomic::{AtomicPtr, Ordering::Relaxed};

use corosensei::{Coroutine, CoroutineResult, Yielder};

use super::Stack;

type Body = Coroutine<(), u32, (), &'static mut Stack>;

/// A place for one body at a time to run on a stack of its own.
///
/// It must not move from [`load`](Self::load) until the body has finished. It is never dropped with
/// a body suspended, so no stack is reused whose frames were not unwound.
pub(crate) struct Fiber {
    /// Initialised while there is a stack.
    coroutine: UnsafeCell<MaybeUninit<Body>>,
    stack: UnsafeCell<Option<Stack>>,
    yielder: Cell<*const Yielder<(), u32>>,
}

/// How a body gave control back.
pub(crate) enum Switched {
    /// It called [`Fiber::suspend`] with this message.
    Suspended(u32),
    /// It returned, and its stack is free.
    Finished(Stack),
}

impl AsRef<Self> for Fiber {
    fn as_ref(&self) -> &Self {
        self
    }
}

impl Fiber {
    pub(crate) const COROUTINE_AT: usize = offset_of!(Self, coroutine);
    pub(crate) const COROUTINE_SIZE: usize = size_of::<Body>();
    pub(crate) const YIELDER_AT: usize = offset_of!(Self, yielder);

    pub(crate) const fn new() -> Self {
        Self {
            coroutine: UnsafeCell::new(MaybeUninit::uninit()),
            stack: UnsafeCell::new(None),
            yielder: Cell::new(ptr::null()),
        }
    }

    /// The stack of the loaded body, if there is one.
    ///
    /// # Safety
    /// Nobody may load this fiber, or finish its body, while the result lives.
    #[inline]
    pub(crate) unsafe fn stack(&self) -> Option<&Stack> {
        // SAFETY: only `load` and the end of `resume` write the cell.
        unsafe { (*self.stack.get()).as_ref() }
    }

    /// Prepares `body` to run on the fiber of `owner` at the next [`resume`](Self::resume). If it unwinds, the process aborts.
    ///
    /// # Safety
    /// The caller has sole use of this fiber, which holds no body and stays in place, with all that
    /// `body` borrows, until `body` has finished.
    #[inline(always)]
    pub(crate) unsafe fn load<O: AsRef<Self>>(owner: &O, stack: Stack, body: impl FnOnce(&O)) {
        // With `owner` passed on, this is one word. Two would be copied by a vector load, which stalls.
        let entry = move |yielder: &Yielder<(), u32>, ()| {
            owner.as_ref().yielder.set(yielder);
            body(owner);
        };
        let fiber = owner.as_ref();
        // SAFETY: both cells are empty and ours. The coroutine is taken apart before the stack that
        // it borrows moves, and the caller vouches for the borrows of `entry`.
        unsafe {
            fiber.stack.get().write(Some(stack));
            let stack = (*fiber.stack.get()).as_mut().unwrap_unchecked();
            let coroutine = Coroutine::with_stack_unchecked(stack, entry);
            (*fiber.coroutine.get()).write(coroutine);
        }
    }

    /// Makes the caller the body of this fiber, on the stack that it has. `resumer` is called on the
    /// stack `beneath`, and this returns when that resumes the fiber. Of `link`, only the top is used,
    /// where a body finds its resumer.
    ///
    /// # Safety
    /// As [`load`](Self::load). `resumer` never returns, and the body ends only by being abandoned.
    #[allow(dead_code, reason = "for the C library")]
    pub(crate) unsafe fn adopt_caller(&self, link: Stack, beneath: Stack, resumer: impl FnOnce()) {
        // A switch saves the stack pointer wherever that is. So the body leaves for the caller's stack
        // by suspending `outer`, and from then on is whatever runs there.
        let start = |to_caller: &Yielder<(), ()>, ()| {
            // SAFETY: the caller's promise, and this frame lasts for ever.
            unsafe { Self::load(self, link, |_| to_caller.suspend(())) };
            resumer();
        };
        // SAFETY: what `start` borrows is the caller's promise, and nothing unwinds or frees its stack.
        let outer: Coroutine<(), (), (), Stack> =
            unsafe { Coroutine::with_stack_unchecked(beneath, start) };
        // It stays reachable, or leak checkers would report it.
        static OUTER: AtomicPtr<()> = AtomicPtr::new(ptr::null_mut());
        let outer = Box::leak(Box::new(outer));
        OUTER.store(ptr::from_mut(outer).cast(), Relaxed);
        std::hint::black_box(&OUTER);
        outer.resume(());
    }

    /// Starts to fetch the top of a suspended body's stack, which the next switch writes. That also
    /// brings its page into the TLB, where a hundred stacks do not all fit.
    #[inline(always)]
    pub(crate) fn prefetch(&self) {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: a prefetch never faults, and every x86-64 has SSE.
        unsafe {
            use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
            let top = self.yielder.get().cast::<i8>();
            _mm_prefetch::<_MM_HINT_T0>(top);
            _mm_prefetch::<_MM_HINT_T0>(top.wrapping_sub(128));
            _mm_prefetch::<_MM_HINT_T0>(top.wrapping_sub(192));
        }
    }

    /// Runs the body until it suspends or returns.
    ///
    /// # Safety
    /// The caller has sole use of this fiber, whose body is loaded and not running. If the body last
    /// ran on another kernel thread, all that is on its stack must be fit to move.
    #[inline(always)]
    pub(crate) unsafe fn resume(&self) -> Switched {
        // SAFETY: a body is loaded, so both cells are full, and the body itself writes neither.
        unsafe {
            match (*self.coroutine.get()).assume_init_mut().resume(()) {
                CoroutineResult::Yield(message) => Switched::Suspended(message),
                CoroutineResult::Return(()) => Switched::Finished(self.unload()),
            }
        }
    }

    /// Forgets a suspended body, and frees its stack with the frames that are on it.
    ///
    /// # Safety
    /// As [`resume`](Self::resume), and nothing on that stack needs dropping or is pointed to.
    pub(crate) unsafe fn abandon(&self) -> Stack {
        // SAFETY: a body is loaded, and counts as finished once it is reset.
        unsafe {
            (*self.coroutine.get()).assume_init_mut().force_reset();
            self.unload()
        }
    }

    /// # Safety
    /// The caller has sole use of this fiber, whose body has finished.
    #[inline(always)]
    unsafe fn unload(&self) -> Stack {
        // SAFETY: both cells are full, and the borrow of the stack ends before it moves.
        unsafe {
            // Elsewhere a finished coroutine has nothing to tell its stack, and can be forgotten.
            if cfg!(any(windows, feature = "sanitizer")) {
                (*self.coroutine.get()).assume_init_read().into_stack();
            }
            (*self.stack.get()).take().unwrap_unchecked()
        }
    }

    /// Returns from [`resume`](Self::resume) with `message`, and goes on at the next one.
    ///
    /// # Safety
    /// The caller is this fiber's body.
    #[inline(always)]
    pub(crate) unsafe fn suspend(&self, message: u32) {
        // SAFETY: the body's first act was to store its yielder, which lives as long as it does.
        unsafe { (*self.yielder.get()).suspend(message) }
    }
}
