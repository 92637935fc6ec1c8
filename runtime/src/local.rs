//! Variables with one value for each green thread.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::error::Error;
use std::fmt;
use std::marker::PhantomData;
use std::ptr::NonNull;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crate::task::Slot;
use crate::wait::Call;

/// Declares [`LocalKey`]s, as [`thread_local!`] does, with one value for each green thread.
///
/// ```
/// use std::cell::{Cell, RefCell};
///
/// greenfork::green_local! {
///     static DEPTH: Cell<u32> = const { Cell::new(0) };
///     pub static TRAIL: RefCell<Vec<String>> = RefCell::default();
/// }
///
/// DEPTH.set(3);
/// assert_eq!(greenfork::spawn(|| DEPTH.get()).join().unwrap(), 0);
/// assert_eq!(DEPTH.get(), 3);
/// ```
#[macro_export]
macro_rules! green_local {
    ($($(#[$attribute:meta])* $visibility:vis static $name:ident: $type:ty = $value:expr);* $(;)?) => {
        $(
            $(#[$attribute])*
            $visibility static $name: $crate::LocalKey<$type> = $crate::LocalKey::new(|| $value);
        )*
    };
}

/// A variable of which each thread has its own value. [`green_local!`] declares one.
///
/// Green threads on one worker share its [`thread_local!`]s, but not these. A value may be borrowed
/// across any wait, and follows its thread if that migrates. A plain OS thread has a value too.
///
/// # Life of a value
///
/// It is made when its thread first uses it. If the initialiser uses the variable itself, the value
/// that is stored first stays, and the other is dropped.
///
/// Values are dropped on their thread as it ends, newest first, and before its joiner returns. A
/// destructor may wait, is not cancelled, and may use the variables that have not been dropped. If
/// one panics, that is reported and the others still run. On a plain OS thread they are dropped
/// with its thread-locals, to which the caveats of [`std::thread::LocalKey`] apply.
///
/// # What a branch of `join` sees
///
/// The first closure of a green thread's [`join`](crate::join) sees that thread's values. The second
/// sees them too if it is called in place, but starts with fresh ones if it runs as a thread of its
/// own, and nothing tells which it will be. The same goes for the items of a parallel loop. So a
/// branch may use a green local as a cache, but should get its context from what it captures.
///
/// Called on a plain OS thread, `join` and [`Runtime::run`](crate::Runtime::run) move their work to
/// a new green thread, with fresh values.
pub struct LocalKey<T: 'static> {
    initialise: fn() -> T,
    /// Its place among each thread's values, once any thread has used it.
    index: AtomicUsize,
    invariant: PhantomData<fn(T) -> T>,
}

const UNASSIGNED: usize = usize::MAX;

impl<T: 'static> LocalKey<T> {
    #[doc(hidden)]
    pub const fn new(initialise: fn() -> T) -> Self {
        Self {
            initialise,
            index: AtomicUsize::new(UNASSIGNED),
            invariant: PhantomData,
        }
    }

    /// Lends the calling thread's value to `f`.
    ///
    /// # Panics
    ///
    /// If the thread is ending, and the value's destructor has begun.
    #[inline]
    #[track_caller]
    pub fn with<F: FnOnce(&T) -> R, R>(&'static self, f: F) -> R {
        expect_alive(self.try_with(f))
    }

    /// As [`with`](Self::with), for use in destructors.
    ///
    /// # Errors
    ///
    /// If the thread is ending, and the value's destructor has begun.
    #[inline]
    pub fn try_with<F: FnOnce(&T) -> R, R>(&'static self, f: F) -> Result<R, AccessError> {
        self.access(self.initialise, f)
    }

    #[inline]
    fn access<R>(
        &'static self,
        initialise: impl FnOnce() -> T,
        f: impl FnOnce(&T) -> R,
    ) -> Result<R, AccessError> {
        let value = match self.find()? {
            Some(value) => value,
            None => self.store(initialise())?,
        };
        // SAFETY: the value stays in place until this thread destroys it, which it does only from the
        // base of its stack. It is never borrowed mutably before that.
        let value = unsafe { value.as_ref() }.downcast_ref();
        Ok(f(value.expect("each variable has its own index")))
    }

    #[inline]
    fn find(&'static self) -> Result<Option<NonNull<dyn Any>>, AccessError> {
        let index = self.index();
        // SAFETY: this is that thread, and the closure is the runtime's own.
        match unsafe {
            Call::enter_no_switch()
                .thread()
                .with_locals(|locals| locals.get(index))
        } {
            Slot::Empty => Ok(None),
            Slot::Full(value) => Ok(Some(value)),
            Slot::Destroyed => Err(AccessError),
        }
    }

    /// Stores `value`, unless its initialiser has stored another.
    #[cold]
    fn store(&'static self, value: T) -> Result<NonNull<dyn Any>, AccessError> {
        if let Some(earlier) = self.find()? {
            return Ok(earlier);
        }
        let call = Call::enter_no_switch();
        let (index, value) = (self.index(), Box::new(value));
        // SAFETY: this is that thread, and filling an empty slot drops nothing.
        Ok(unsafe {
            call.thread()
                .with_locals(|locals| locals.insert(index, value))
        })
    }

    #[inline]
    fn index(&self) -> usize {
        match self.index.load(Relaxed) {
            UNASSIGNED => assign(&self.index),
            index => index,
        }
    }

    /// Makes `value` the first value, or else has `assign` put it in the present one.
    #[track_caller]
    fn set_with<V>(&'static self, value: V, wrap: fn(V) -> T, assign: impl FnOnce(&T, V)) {
        let value = Cell::new(Some(value));
        let initialise = || wrap(value.take().expect("nothing has taken it yet"));
        expect_alive(self.access(initialise, |present| {
            if let Some(value) = value.take() {
                assign(present, value);
            }
        }));
    }
}

#[cold]
fn assign(index: &AtomicUsize) -> usize {
    static NEXT: AtomicUsize = AtomicUsize::new(0);
    let fresh = NEXT.fetch_add(1, Relaxed);
    index
        .compare_exchange(UNASSIGNED, fresh, Relaxed, Relaxed)
        .err()
        .unwrap_or(fresh)
}

#[inline]
#[track_caller]
fn expect_alive<R>(result: Result<R, AccessError>) -> R {
    match result {
        Ok(result) => result,
        Err(error) => panic!("{error}"),
    }
}

/// Each of these panics where [`with`](Self::with) does.
impl<T: 'static> LocalKey<Cell<T>> {
    /// Sets the value. If there is none yet, the initialiser is not run.
    #[track_caller]
    pub fn set(&'static self, value: T) {
        self.set_with(value, Cell::new, Cell::set);
    }

    /// A copy of the value.
    #[track_caller]
    pub fn get(&'static self) -> T
    where
        T: Copy,
    {
        self.with(Cell::get)
    }

    /// Takes the value, and leaves the default.
    #[track_caller]
    pub fn take(&'static self) -> T
    where
        T: Default,
    {
        self.with(Cell::take)
    }

    /// Sets the value, and returns the old one.
    #[track_caller]
    pub fn replace(&'static self, value: T) -> T {
        self.with(|cell| cell.replace(value))
    }

    /// Sets the value to what `f` makes of it.
    #[track_caller]
    pub fn update(&'static self, f: impl FnOnce(T) -> T)
    where
        T: Copy,
    {
        self.with(|cell| cell.update(f));
    }
}

/// Each of these panics where [`with`](Self::with) does, and if a borrow is in the way.
impl<T: 'static> LocalKey<RefCell<T>> {
    /// Lends the value to `f`.
    #[track_caller]
    pub fn with_borrow<F: FnOnce(&T) -> R, R>(&'static self, f: F) -> R {
        self.with(|cell| f(&cell.borrow()))
    }

    /// Lends the value to `f`, to change.
    #[track_caller]
    pub fn with_borrow_mut<F: FnOnce(&mut T) -> R, R>(&'static self, f: F) -> R {
        self.with(|cell| f(&mut cell.borrow_mut()))
    }

    /// Sets the value. If there is none yet, the initialiser is not run.
    #[track_caller]
    pub fn set(&'static self, value: T) {
        self.set_with(value, RefCell::new, |cell, value| drop(cell.replace(value)));
    }

    /// Takes the value, and leaves the default.
    #[track_caller]
    pub fn take(&'static self) -> T
    where
        T: Default,
    {
        self.with(RefCell::take)
    }

    /// Sets the value, and returns the old one.
    #[track_caller]
    pub fn replace(&'static self, value: T) -> T {
        self.with(|cell| cell.replace(value))
    }
}

impl<T: 'static> fmt::Debug for LocalKey<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LocalKey").finish_non_exhaustive()
    }
}

/// The error of [`LocalKey::try_with`]: the value's destructor has begun.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct AccessError;

impl fmt::Display for AccessError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a green local was used during or after its destruction")
    }
}

impl Error for AccessError {}
