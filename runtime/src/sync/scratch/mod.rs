//! A pool of values to reuse.
//!
//! Each kernel thread has a [`number`], which picks its own slot from the pool's [`Table`]. A slot keeps
//! one value in place, behind a [`TryLock`], and spares for when that one is out.
//!
//! A guard always goes back to the slot that it came from, and a slot is safe from any thread. So the
//! number is only a matter of speed, and a thread that migrates carries no values away from its worker.

mod number;
mod table;
mod try_lock;

use std::fmt;
use std::ops::{Deref, DerefMut};
use std::panic::RefUnwindSafe;

use crossbeam_utils::CachePadded;

use crate::primitive::SpinLock;
use crate::wait::Call;
use table::Table;
use try_lock::{Locked, TryLock};

/// A pool of buffers, or of other values that are worth reusing. It has about one for each worker.
///
/// ```
/// use std::fmt::Write;
/// use greenfork::{par, sync::Scratch};
///
/// let buffers = Scratch::new(String::new);
/// let digits = |number: usize| {
///     let mut text = buffers.take();
///     text.clear();
///     write!(text, "{number}").unwrap();
///     text.len()
/// };
/// assert_eq!(par::map_reduce(0..1000, || 0, digits, |a, b| a + b), 2890);
/// ```
///
/// A value comes as its last user left it. But if a panic or a cancellation unwinds that user, the value
/// may be half changed, so it is dropped.
///
/// Each kernel thread, worker or not, has values of its own, and so writes to no cache line that another
/// uses. It gets one more whenever all of them are out, as when a thread waits while it holds one. They
/// last as long as the pool, and pass to a new kernel thread when theirs has ended.
pub struct Scratch<T, F = fn() -> T> {
    slots: Table<CachePadded<Slot<T>>>,
    make: F,
}

struct Slot<T> {
    first: TryLock<Option<T>>,
    /// The most recently used is the last.
    spares: SpinLock<Vec<Box<T>>>,
}

impl<T> Default for Slot<T> {
    fn default() -> Self {
        Self {
            first: TryLock::new(None),
            spares: SpinLock::default(),
        }
    }
}

impl<T, F: Fn() -> T> Scratch<T, F> {
    /// An empty pool, which calls `make` when it needs a value.
    pub const fn new(make: F) -> Self {
        Self {
            slots: Table::new(),
            make,
        }
    }

    /// A value that nobody else is using. It goes back when the guard is dropped.
    ///
    /// The guard may be held across any call, and sent to another thread. Neither taking nor giving
    /// back waits or switches threads, unless making or dropping a value does.
    #[inline]
    pub fn take(&self) -> ScratchGuard<'_, T> {
        let slot = self.slots.get(number::of_caller());
        let Some(mut first) = slot.first.try_lock() else {
            return self.take_spare(slot);
        };
        first.get_or_insert_with(&self.make);
        ScratchGuard(Held::First(first))
    }

    #[cold]
    fn take_spare<'a>(&self, home: &'a Slot<T>) -> ScratchGuard<'a, T> {
        let spare = home.with_spares(Vec::pop);
        let value = spare.unwrap_or_else(|| Box::new((self.make)()));
        ScratchGuard(Held::Spare(Some(value), home))
    }
}

impl<T> Slot<T> {
    fn with_spares<R>(&self, change: impl FnOnce(&mut Vec<Box<T>>) -> R) -> R {
        let _call = Call::enter_no_switch();
        change(&mut self.spares.lock())
    }
}

// An unwind leaves no value behind.
impl<T, F: RefUnwindSafe> RefUnwindSafe for Scratch<T, F> {}

impl<T: Default> Default for Scratch<T> {
    fn default() -> Self {
        Self::new(T::default)
    }
}

impl<T, F> fmt::Debug for Scratch<T, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scratch").finish_non_exhaustive()
    }
}

/// The use of one value of a [`Scratch`].
#[must_use = "the value goes back when the guard is dropped"]
pub struct ScratchGuard<'a, T>(Held<'a, T>);

/// Either has its value until the guard is dropped.
enum Held<'a, T> {
    First(Locked<'a, Option<T>>),
    Spare(Option<Box<T>>, &'a Slot<T>),
}

impl<T> Deref for ScratchGuard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        match &self.0 {
            Held::First(value) => value.as_ref(),
            Held::Spare(value, _) => value.as_deref(),
        }
        .expect("a guard has a value")
    }
}

impl<T> DerefMut for ScratchGuard<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        match &mut self.0 {
            Held::First(value) => value.as_mut(),
            Held::Spare(value, _) => value.as_deref_mut(),
        }
        .expect("a guard has a value")
    }
}

impl<T> Drop for ScratchGuard<'_, T> {
    #[inline]
    fn drop(&mut self) {
        match (&mut self.0, std::thread::panicking()) {
            (Held::First(_), false) | (Held::Spare(..), true) => {}
            (Held::First(value), true) => drop(value.take()),
            (Held::Spare(value, home), false) => home.with_spares(|all| all.extend(value.take())),
        }
    }
}

impl<T: fmt::Debug> fmt::Debug for ScratchGuard<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}
