//! A kernel thread's place in its pool.

use std::cell::Cell;
use std::ptr;
use std::sync::Arc;

use greenfork::internals::rayon::{Deque, is_in_pool};

use super::shared::{Entry, Registry};

pub(crate) struct Member {
    pub(super) registry: Arc<Registry>,
    pub(crate) index: usize,
    pub(super) jobs: Deque<Entry>,
    /// How many drain threads have started here and found no job. See `queue.rs`.
    pub(super) idle_drain_threads: Cell<usize>,
}

thread_local! {
    static MEMBER: Cell<*const Member> = const { Cell::new(ptr::null()) };
}

impl Member {
    /// The caller's, if it runs on a pool. The caller must not let the result outlive it.
    #[inline]
    pub(crate) fn current<'caller>() -> Option<&'caller Self> {
        // SAFETY: a member is installed for as long as its worker runs anything.
        is_in_pool().then(|| unsafe { MEMBER.get().as_ref() })?
    }

    /// Makes `member` this kernel thread's, and returns the one that was.
    ///
    /// # Safety
    /// It is null, or stays in place until it is replaced.
    pub(super) unsafe fn install(member: *const Self) -> *const Self {
        MEMBER.replace(member)
    }
}
