//! One interface over the real primitives and over loom's.

#[cfg(greenfork_loom)]
pub(crate) use modelled::*;
#[cfg(not(greenfork_loom))]
pub(crate) use native::*;

/// Defines a `const fn` that is a plain `fn` under loom, whose types register with the model.
macro_rules! const_fn {
    ($(#[$attribute:meta])* $visibility:vis const fn $($rest:tt)*) => {
        #[cfg(not(greenfork_loom))]
        $(#[$attribute])* $visibility const fn $($rest)*

        #[cfg(greenfork_loom)]
        $(#[$attribute])* $visibility fn $($rest)*
    };
}
pub(crate) use const_fn;

#[cfg(not(greenfork_loom))]
mod native {
    use std::sync::{Condvar, MutexGuard, PoisonError};
    use std::time::Instant;

    use crossbeam_utils::Backoff;

    pub(crate) use crate::sys::lock::Mutex;
    pub(crate) use std::sync::atomic;
    pub(crate) use std::thread::yield_now;
    pub(crate) use std::thread_local;

    /// A cell whose accesses are scoped, so that loom can check them for races.
    #[derive(Debug, Default)]
    #[repr(transparent)]
    pub(crate) struct UnsafeCell<T>(std::cell::UnsafeCell<T>);

    impl<T> UnsafeCell<T> {
        pub(crate) const fn new(value: T) -> Self {
            Self(std::cell::UnsafeCell::new(value))
        }

        #[inline(always)]
        pub(crate) fn into_inner(self) -> T {
            self.0.into_inner()
        }

        #[inline(always)]
        pub(crate) fn with<R>(&self, read: impl FnOnce(*const T) -> R) -> R {
            read(self.0.get())
        }

        #[inline(always)]
        pub(crate) fn with_mut<R>(&self, write: impl FnOnce(*mut T) -> R) -> R {
            write(self.0.get())
        }
    }

    /// A count behind a lock, with a condition variable to sleep on.
    pub(crate) struct Monitor(Mutex<usize>, Condvar);

    pub(crate) type Entered<'a> = MutexGuard<'a, usize>;

    impl Monitor {
        pub(crate) const fn new() -> Self {
            Self(Mutex::new(0), Condvar::new())
        }

        pub(crate) fn lock(&self) -> Entered<'_> {
            self.0.lock()
        }

        pub(crate) fn wait<'a>(&self, count: Entered<'a>) -> Entered<'a> {
            self.1.wait(count).unwrap_or_else(PoisonError::into_inner)
        }

        /// Also tells whether it timed out.
        pub(crate) fn wait_until<'a>(
            &self,
            count: Entered<'a>,
            deadline: Instant,
        ) -> (Entered<'a>, bool) {
            let left = deadline.saturating_duration_since(Instant::now());
            let (count, result) = self
                .1
                .wait_timeout(count, left)
                .unwrap_or_else(PoisonError::into_inner);
            (count, result.timed_out())
        }

        pub(crate) fn notify_one(&self) {
            self.1.notify_one();
        }
    }

    /// How threads wait for a spin lock's flag to clear.
    pub(crate) struct Spinners;

    impl Spinners {
        pub(crate) const fn new() -> Self {
            Self
        }

        /// Backs off, then yields the kernel thread, in case the holder needs this core.
        pub(crate) fn wait_while(&self, flag: &atomic::AtomicBool) {
            let backoff = Backoff::new();
            while flag.load(atomic::Ordering::Relaxed) {
                backoff.snooze();
            }
        }

        #[inline(always)]
        pub(crate) fn flag_cleared(&self) {}
    }
}

#[cfg(greenfork_loom)]
mod modelled {
    use std::time::Instant;

    use loom::sync::MutexGuard;

    pub(crate) use loom::cell::UnsafeCell;
    pub(crate) use loom::sync::atomic;
    pub(crate) use loom::thread::yield_now;

    /// Loom's macro does not know the `const` form.
    macro_rules! modelled_thread_local {
        ($(static $name:ident: $type:ty = const { $value:expr };)*) => {
            loom::thread_local! { $(static $name: $type = $value;)* }
        };
    }
    pub(crate) use modelled_thread_local as thread_local;

    #[derive(Debug, Default)]
    pub(crate) struct Mutex<T>(loom::sync::Mutex<T>);

    impl<T> Mutex<T> {
        pub(crate) fn new(value: T) -> Self {
            Self(loom::sync::Mutex::new(value))
        }

        pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
            self.0.lock().unwrap()
        }
    }

    pub(crate) struct Monitor(Mutex<usize>, loom::sync::Condvar);

    pub(crate) type Entered<'a> = MutexGuard<'a, usize>;

    impl Monitor {
        pub(crate) fn new() -> Self {
            Self(Mutex::new(0), loom::sync::Condvar::new())
        }

        pub(crate) fn lock(&self) -> Entered<'_> {
            self.0.lock()
        }

        pub(crate) fn wait<'a>(&self, count: Entered<'a>) -> Entered<'a> {
            self.1.wait(count).unwrap()
        }

        /// Loom has no clock: the wait lasts as long as the schedule says, and then times out.
        pub(crate) fn wait_until<'a>(
            &'a self,
            count: Entered<'a>,
            _deadline: Instant,
        ) -> (Entered<'a>, bool) {
            drop(count);
            (self.lock(), true)
        }

        pub(crate) fn notify_one(&self) {
            self.1.notify_one();
        }
    }

    /// Spinners park, because loom would let two of them yield to each other for ever.
    ///
    /// Loom switches threads only ahead of its own operations, so nothing can come between a
    /// failed attempt on the flag and the parking that follows it.
    pub(crate) struct Spinners(std::sync::Mutex<Vec<loom::thread::Thread>>);

    impl Spinners {
        pub(crate) fn new() -> Self {
            Self(std::sync::Mutex::default())
        }

        pub(crate) fn wait_while(&self, _flag: &atomic::AtomicBool) {
            self.0.lock().unwrap().push(loom::thread::current());
            loom::thread::park();
        }

        pub(crate) fn flag_cleared(&self) {
            for spinner in self.0.lock().unwrap().drain(..) {
                spinner.unpark();
            }
        }
    }
}
