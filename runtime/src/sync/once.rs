//! One-time initialisation.

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};

use super::Mutex;
use super::raw::WaitError;
use crate::primitive::{SpinLock, const_fn};
use crate::task::{Reason, WaitList};
use crate::wait::{Call, Moment, Wait, schedule};

/// A cell that is written once, by an initialiser that may block.
///
/// ```
/// use greenfork::sync::OnceLock;
///
/// static ANSWER: OnceLock<u32> = OnceLock::new();
/// let (waited, made) = greenfork::join(|| *ANSWER.wait(), || *ANSWER.get_or_init(|| 42));
/// assert_eq!((waited, made), (42, 42));
/// ```
pub struct OnceLock<T> {
    /// Only the holder of `initialiser` writes it, so it never blocks a worker.
    value: std::sync::OnceLock<T>,
    /// Being a mutex, it is passed on by an unwind, and takes part in deadlock detection.
    initialiser: Mutex<()>,
    /// The threads in [`wait`](Self::wait).
    waiters: SpinLock<WaitList<()>>,
}

impl<T> OnceLock<T> {
    const_fn! {
        /// An empty cell.
        pub const fn new() -> Self {
            Self {
                value: std::sync::OnceLock::new(),
                initialiser: Mutex::new(()),
                waiters: SpinLock::new(WaitList::new()),
            }
        }
    }

    /// The value, unless the cell is empty or still being initialised.
    #[inline]
    pub fn get(&self) -> Option<&T> {
        self.value.get().or_else(|| {
            // A thread that polls has to let the initialiser run.
            Call::enter();
            None
        })
    }

    /// As [`get`](Self::get), but no runtime call.
    pub(super) fn peek(&self) -> Option<&T> {
        self.value.get()
    }

    /// The value, unless the cell is empty.
    #[inline]
    pub fn get_mut(&mut self) -> Option<&mut T> {
        self.value.get_mut()
    }

    /// The value, made by `initialise` if the cell is empty.
    ///
    /// One initialiser runs at a time. If it panics or is cancelled, the next caller runs its own.
    ///
    /// # Panics
    ///
    /// If `initialise` comes to wait for itself, as [`Mutex::lock`] does.
    #[inline]
    #[track_caller]
    pub fn get_or_init<F: FnOnce() -> T>(&self, initialise: F) -> &T {
        match self.value.get() {
            Some(value) => value,
            None => self.initialise(initialise),
        }
    }

    /// Fills the cell. It first waits for any initialiser that is running.
    ///
    /// # Errors
    ///
    /// Gives `value` back if the cell is full.
    #[track_caller]
    pub fn set(&self, value: T) -> Result<(), T> {
        let mut spare = Some(value);
        self.get_or_init(|| spare.take().expect("an initialiser runs once"));
        spare.map_or(Ok(()), Err)
    }

    /// Waits until some other thread has filled the cell.
    pub fn wait(&self) -> &T {
        if let Some(value) = self.value.get() {
            return value;
        }
        let call = Call::enter_cancellable();
        loop {
            let waiters = self.waiters.lock();
            if let Some(value) = self.value.get() {
                return value;
            }
            let (wakeup, ()) = call.wait_in(waiters, |list| list, (), Wait::new(Reason::Once));
            WaitError::check(wakeup).unwrap_or_else(|error| error.unwind(&call));
        }
    }

    /// Takes the value out, and leaves the cell empty.
    #[inline]
    pub fn take(&mut self) -> Option<T> {
        self.value.take()
    }

    /// The value, unless the cell is empty.
    #[inline]
    pub fn into_inner(self) -> Option<T> {
        self.value.into_inner()
    }

    #[cold]
    #[track_caller]
    fn initialise(&self, initialise: impl FnOnce() -> T) -> &T {
        let _turn =
            self.initialiser
                .lock_by(&Call::enter_cancellable(), Reason::Once, Moment::NEVER);
        if let Some(value) = self.value.get() {
            return value;
        }
        let value = initialise();
        let _call = Call::enter_no_switch();
        let value = self.value.get_or_init(|| value);
        let woken = self.waiters.lock().wake_all();
        schedule(woken);
        value
    }
}

// An initialiser that unwinds leaves the cell empty.
impl<T: RefUnwindSafe + UnwindSafe> RefUnwindSafe for OnceLock<T> {}
impl<T: UnwindSafe> UnwindSafe for OnceLock<T> {}

impl<T> Default for OnceLock<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> From<T> for OnceLock<T> {
    fn from(value: T) -> Self {
        Self {
            value: value.into(),
            ..Self::new()
        }
    }
}

impl<T: Clone> Clone for OnceLock<T> {
    fn clone(&self) -> Self {
        Self {
            value: self.value.clone(),
            ..Self::new()
        }
    }
}

impl<T: PartialEq> PartialEq for OnceLock<T> {
    fn eq(&self, other: &Self) -> bool {
        self.value == other.value
    }
}

impl<T: Eq> Eq for OnceLock<T> {}

impl<T: fmt::Debug> fmt::Debug for OnceLock<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.value.fmt(f)
    }
}
