//! A static that the child of a `fork` does not inherit.

use std::ops::Deref;

use once_cell::race::OnceBox;

use super::{generation, platform};

/// A value that each process makes for itself, on first use. Threads that race may each make one,
/// and all but the first are dropped.
pub(crate) struct PerProcess<T> {
    /// The values of the ancestors come first. They are never touched, as they may be in mid-change.
    oldest: OnceBox<Link<T>>,
    make: fn() -> T,
}

struct Link<T> {
    generation: u32,
    value: T,
    next: OnceBox<Self>,
}

impl<T> PerProcess<T> {
    pub(crate) const fn new(make: fn() -> T) -> Self {
        Self {
            oldest: OnceBox::new(),
            make,
        }
    }

    /// This process's value, if it has been made.
    #[inline]
    pub(crate) fn existing(&self) -> Option<&T> {
        let mut link = self.oldest.get()?;
        while link.generation != generation() {
            link = link.next.get()?;
        }
        Some(&link.value)
    }

    #[cold]
    #[inline(never)]
    fn first_use(&self) -> &T {
        platform::register_handler();
        let mut slot = &self.oldest;
        loop {
            let link = slot.get_or_init(|| {
                Box::new(Link {
                    generation: generation(),
                    value: (self.make)(),
                    next: OnceBox::new(),
                })
            });
            if link.generation == generation() {
                return &link.value;
            }
            slot = &link.next;
        }
    }
}

impl<T> Deref for PerProcess<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        self.existing().unwrap_or_else(|| self.first_use())
    }
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;
    use crate::sys::lock::Mutex;
    use crate::sys::subprocess;

    #[test]
    fn no_descendant_inherits_a_held_lock() {
        static LOCK: PerProcess<Mutex<u32>> = PerProcess::new(Mutex::default);

        fn hold_and_fork(descendants: u32) {
            assert!(LOCK.existing().is_none());
            *LOCK.lock() += 1;
            let held = LOCK.lock();
            assert_eq!(*held, 1);
            if descendants == 0 {
                return;
            }
            let mut status = -1;
            // SAFETY: the only other thread is asleep in the harness, and `status` is live.
            unsafe {
                let child = libc::fork();
                if child == 0 {
                    libc::alarm(60);
                    let outcome = std::panic::catch_unwind(|| hold_and_fork(descendants - 1));
                    libc::_exit(outcome.is_err().into());
                }
                libc::waitpid(child, &mut status, 0);
            }
            assert_eq!(status, 0);
        }
        subprocess::expect_success(&[], || hold_and_fork(2));
    }
}
