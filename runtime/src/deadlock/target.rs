//! What a thread can wait for.

use crate::primitive::atomic::{AtomicU64, Ordering};

/// A lock word holds its owner's id above this many bits of the lock's own. Owner 0 means free.
pub(crate) const OWNER_SHIFT: u32 = 2;

/// Something that only one particular thread can bring about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Target {
    /// The end of the thread with this id.
    Thread(u64),
    /// The release of the lock with this word.
    Lock(*const AtomicU64),
}

// SAFETY: the pointer is used only to load an atomic, which any thread may do.
unsafe impl Send for Target {}

impl Target {
    /// The thread that has to act.
    ///
    /// # Safety
    ///
    /// A lock's word must be valid.
    #[inline]
    pub(super) unsafe fn holder(self) -> Option<u64> {
        match self {
            Self::Thread(thread) => Some(thread),
            Self::Lock(word) => {
                // SAFETY: the caller vouches for the word.
                let owner = unsafe { &*word }.load(Ordering::Relaxed) >> OWNER_SHIFT;
                (owner != 0).then_some(owner)
            }
        }
    }
}
