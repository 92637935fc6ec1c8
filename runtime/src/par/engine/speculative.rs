//! The running parts of a loop that stops early, which a failure at a lower index cancels.

use std::mem::DropGuard;
use std::ptr;

use crate::primitive::Mutex;
use crate::scheduler::cancel_region;
use crate::task::{Record, Region};
use crate::wait::Call;

#[derive(Default)]
pub(super) struct Speculative(Mutex<Vec<Part>>);

struct Part {
    /// How many items before the end of the loop it begins.
    remaining: usize,
    thread: *const Record,
    region: *const Region,
}

// SAFETY: the pointers are passed only to `cancel_region`, which any thread may call.
unsafe impl Send for Part {}

impl Speculative {
    /// Calls `fold`, and returns `None` if [`cancel_last`](Self::cancel_last) has unwound it. `fold` sees
    /// the writes that preceded any such call that missed it.
    pub(super) fn run<R>(&self, remaining: usize, fold: impl FnOnce() -> R) -> Option<R> {
        Call::enter_no_switch().catch_region_cancellation(|thread, region| {
            self.0.lock().push(Part {
                remaining,
                thread,
                region,
            });
            let _remove = DropGuard::new((), |()| {
                let parts: &mut Vec<Part> = &mut self.0.lock();
                let index: Option<usize> =
                    parts.iter().rposition(|part| ptr::eq(part.region, region));
                parts.swap_remove(index.expect("only this guard removes the part"));
            });
            fold()
        })
    }

    /// Cancels the parts that lie within the last `count` items.
    pub(super) fn cancel_last(&self, count: usize) {
        for part in self.0.lock().iter().filter(|part| part.remaining <= count) {
            // SAFETY: a part is removed, under this lock, before its region closes.
            unsafe { cancel_region(&*part.thread, &*part.region) };
        }
    }
}
