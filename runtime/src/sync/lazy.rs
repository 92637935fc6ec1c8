//! A value that is made on first use.

use std::fmt;
use std::ops::{Deref, DerefMut};
use std::panic::{RefUnwindSafe, UnwindSafe};

use super::OnceLock;
use crate::primitive::{SpinLock, const_fn};
use crate::wait::{Call, without_cancellation};

/// A value that is made on first use, by an initialiser that may block or fork.
///
/// ```
/// use greenfork::{par, sync::LazyLock};
///
/// static TOTAL: LazyLock<usize> =
///     LazyLock::new(|| par::map_reduce(0..100, || 0, |i| i, |a, b| a + b));
/// assert_eq!(greenfork::join(|| *TOTAL, || *TOTAL), (4950, 4950));
/// ```
///
/// The initialiser can run only once, so it is [`uncancellable`](crate::uncancellable): one caller's
/// timeout must not spoil the value for all. Those who wait for it can be cancelled.
///
/// # Panics
///
/// If the initialiser panics, the lock is *poisoned*, as that of `std` is, and every later use panics.
/// An initialiser that needs its own value panics with a [`Deadlock`](crate::Deadlock).
pub struct LazyLock<T, F = fn() -> T> {
    value: OnceLock<T>,
    /// Taken by whoever makes the value.
    initialiser: SpinLock<Option<F>>,
}

impl<T, F: FnOnce() -> T> LazyLock<T, F> {
    const_fn! {
        /// A value that `initialise` will make.
        pub const fn new(initialise: F) -> Self {
            Self {
                value: OnceLock::new(),
                initialiser: SpinLock::new(Some(initialise)),
            }
        }
    }

    /// The value, which is made now if it has to be. Dereferencing does the same.
    #[inline]
    #[track_caller]
    pub fn force(this: &Self) -> &T {
        this.value.get_or_init(|| {
            let initialise = this.take_initialiser();
            without_cancellation(initialise.expect("the initialiser of this LazyLock has panicked"))
        })
    }

    /// As [`force`](Self::force), for a value to change.
    #[inline]
    #[track_caller]
    pub fn force_mut(this: &mut Self) -> &mut T {
        Self::force(this);
        this.value.get_mut().expect("the value has just been made")
    }

    fn take_initialiser(&self) -> Option<F> {
        let _call = Call::enter_no_switch();
        self.initialiser.lock().take()
    }
}

impl<T, F> LazyLock<T, F> {
    /// The value, if it has been made.
    #[inline]
    pub fn get(this: &Self) -> Option<&T> {
        this.value.get()
    }

    /// The value, if it has been made.
    #[inline]
    pub fn get_mut(this: &mut Self) -> Option<&mut T> {
        this.value.get_mut()
    }
}

impl<T, F: FnOnce() -> T> Deref for LazyLock<T, F> {
    type Target = T;

    #[inline]
    #[track_caller]
    fn deref(&self) -> &T {
        Self::force(self)
    }
}

impl<T, F: FnOnce() -> T> DerefMut for LazyLock<T, F> {
    #[inline]
    #[track_caller]
    fn deref_mut(&mut self) -> &mut T {
        Self::force_mut(self)
    }
}

// An initialiser that unwinds poisons the lock, and is never seen by reference.
impl<T: RefUnwindSafe + UnwindSafe, F: UnwindSafe> RefUnwindSafe for LazyLock<T, F> {}
impl<T: UnwindSafe, F: UnwindSafe> UnwindSafe for LazyLock<T, F> {}

impl<T: Default> Default for LazyLock<T> {
    fn default() -> Self {
        Self::new(T::default)
    }
}

impl<T: fmt::Debug, F> fmt::Debug for LazyLock<T, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut lock = f.debug_tuple("LazyLock");
        match self.value.peek() {
            Some(value) => lock.field(value),
            None => lock.field(&format_args!("<uninit>")),
        }
        .finish()
    }
}
