//! The barrier under loom, where both sides are the fences that they stand for.

use std::cell::Cell;

use loom::sync::atomic::Ordering;
pub(super) use loom::sync::atomic::fence;

std::thread_local! {
    /// The number of heavy barriers. Loom runs all the threads of a model on one kernel thread.
    pub(crate) static HEAVY_COUNT: Cell<usize> = const { Cell::new(0) };
}

pub(super) fn prepare() -> bool {
    true
}

pub(super) fn is_ready() -> bool {
    true
}

pub(super) fn request() -> std::task::Poll<bool> {
    true.into()
}

pub(super) fn heavy() -> bool {
    HEAVY_COUNT.set(HEAVY_COUNT.get() + 1);
    fence(Ordering::SeqCst);
    true
}
