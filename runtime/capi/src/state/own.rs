//! What only a thread itself touches.

use std::cell::{Cell, RefCell, UnsafeCell};
use std::ffi::{c_int, c_void};

use super::{Handle, keys};

/// The unwinder's `_Unwind_Exception`.
#[derive(Default)]
#[repr(C, align(16))]
pub(crate) struct Exception {
    pub(crate) class: u64,
    pub(crate) on_caught: Option<extern "C" fn()>,
    pub(crate) private: [usize; 2],
}

#[derive(Default)]
pub(crate) struct Own {
    pub(crate) handle: Cell<Handle>,
    /// The runtime's id for the thread.
    pub(crate) id: Cell<u64>,
    /// Another that its locks may name: the one from before a `fork`, or that of its kernel thread.
    pub(crate) other_id: Cell<u64>,
    /// While it is not zero, the thread is not preempted.
    pub(crate) preempt_count: Cell<u32>,
    pub(crate) read_locks: Cell<u32>,
    /// What its attributes asked for, or zero. The stack may be larger.
    pub(crate) stack_size: Cell<u32>,
    pub(crate) cpu_nanos: Cell<u64>,
    /// Whether it keeps its kernel thread for the sake of that one's CPU clock.
    pub(crate) reads_cpu_clock: Cell<bool>,
    /// Whether it is the adopted thread, and whether that keeps its kernel thread for the sake of signals.
    pub(crate) is_main: Cell<bool>,
    pub(crate) takes_signals: Cell<bool>,
    /// Its state and type of cancellation. They have no effect, as a program that cancels is not green.
    pub(crate) cancellation: [Cell<c_int>; 2],
    pub(crate) values: RefCell<keys::Values>,
    pub(crate) ending: RefCell<Option<Box<Ending>>>,
}

/// What a thread has to do as it ends. Most have nothing.
#[derive(Default)]
pub(crate) struct Ending {
    /// The jump buffers of its cleanup handlers, the innermost last.
    pub(crate) handlers: Vec<*mut c_void>,
    /// The destructors of its `thread_local` objects, each with its object.
    pub(crate) destructors: Vec<(keys::Destructor, *mut c_void)>,
    /// What it has given to `pthread_exit`, and whether that unwinds its stack.
    pub(crate) result: *mut c_void,
    pub(crate) unwinds: bool,
    pub(crate) exception: UnsafeCell<Exception>,
    /// The buffer of its `strerror`.
    pub(crate) error_text: Vec<u8>,
}

impl Own {
    #[inline(always)]
    pub(super) fn reset(&self, handle: Handle) {
        self.handle.set(handle);
        self.other_id.set(0);
        self.preempt_count.set(0);
        self.read_locks.set(0);
        self.stack_size.set(0);
        self.cpu_nanos.set(0);
        self.reads_cpu_clock.set(false);
        self.is_main.set(false);
        self.takes_signals.set(false);
        self.cancellation.iter().for_each(|setting| setting.set(0));
    }

    /// Whether this thread is the `owner` of a lock.
    #[inline(always)]
    pub(crate) fn is(&self, owner: Option<u64>) -> bool {
        owner.is_some_and(|owner| owner == self.id.get() || owner == self.other_id.get())
    }

    pub(crate) fn with_ending<R>(&self, change: impl FnOnce(&mut Ending) -> R) -> R {
        change(self.ending.borrow_mut().get_or_insert_default())
    }
}
