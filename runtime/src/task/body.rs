//! A thread's closure, and later its outcome, in the same few words of its record.

use std::any::{Any, TypeId, type_name};
use std::cell::{Cell, UnsafeCell};
use std::io;
use std::mem::{self, MaybeUninit};
use std::panic::{self, AssertUnwindSafe};
use std::ptr;

use super::{Marks, Record};

pub(crate) type Outcome<T> = Result<T, Box<Failure>>;

/// Why a thread has no value.
pub(crate) enum Failure {
    Panic(Box<dyn Any + Send>),
    Cancelled,
    NoStack(io::Error),
    /// It was spawned on a runtime that had shut down.
    ShutDown,
}

/// The payload with which a cancelled thread unwinds.
pub(crate) struct Cancelled;

impl Cancelled {
    /// Whether threads can unwind at all in this build.
    pub(crate) const UNWINDS: bool = cfg!(panic = "unwind");
}

/// The payload with which a thread unwinds to return early.
pub(crate) struct Exit {
    value: Box<dyn Any + Send>,
    type_name: &'static str,
}

impl Exit {
    pub(crate) fn new<V: Send + 'static>(value: V) -> Self {
        Self {
            value: Box::new(value),
            type_name: type_name::<V>(),
        }
    }

    /// The value as a `T`. Type ids ignore lifetimes, so they prove two types equal only if `T` is
    /// `'static`, or if the value's type is one that has no lifetime.
    fn into_value<T>(self, is_static: bool) -> Outcome<T> {
        macro_rules! ids {
            ($($type:ty),*) => { [$(TypeId::of::<$type>()),*] };
        }
        let without_lifetime = ids!(
            (),
            bool,
            char,
            String,
            f32,
            f64,
            i8,
            i16,
            i32,
            i64,
            i128,
            isize,
            u8,
            u16,
            u32,
            u64,
            u128,
            usize
        );
        let id = (*self.value).type_id();
        let problem = if id != typeid::of::<T>() {
            format!("this thread returns `{}`", type_name::<T>())
        } else if is_static || without_lifetime.contains(&id) {
            // SAFETY: the box holds a `T`, as argued above.
            return Ok(*unsafe { Box::from_raw(Box::into_raw(self.value).cast::<T>()) });
        } else {
            "a thread that may borrow can exit only with `()`, a primitive or a `String`".to_owned()
        };
        let message = format!(
            "thread::exit was given a `{}`, but {problem}",
            self.type_name
        );
        discard(self.value);
        Err(Box::new(Failure::Panic(Box::new(message))))
    }
}

/// The result type of a thread that its spawner can do without. If it cannot start, it ends as
/// cancelled, which neither a scope nor a dropped handle reports.
pub(crate) struct OptionalThread;

type Slot = MaybeUninit<[usize; 6]>;
type Entry = unsafe fn(&Record, Option<Box<Failure>>);

pub(super) struct Body {
    entry: Cell<Option<Entry>>,
    slot: UnsafeCell<Slot>,
}

impl Body {
    pub(super) const fn new() -> Self {
        Self {
            entry: Cell::new(None),
            slot: UnsafeCell::new(MaybeUninit::uninit()),
        }
    }

    /// # Safety
    /// The slot is empty and the caller's. If `STATIC`, then `T: 'static`.
    #[inline(always)]
    pub(super) unsafe fn fill<F: FnOnce() -> T, T, const STATIC: bool>(&self, closure: F) {
        self.entry.set(Some(run::<F, T, STATIC>));
        // SAFETY: the caller's promise.
        unsafe { self.put(closure) }
    }

    const fn fits<V>() -> bool {
        size_of::<V>() <= size_of::<Slot>() && align_of::<V>() <= align_of::<Slot>()
    }

    /// # Safety
    /// The slot is empty and the caller's.
    #[inline(always)]
    unsafe fn put<V>(&self, value: V) {
        // SAFETY: what is written fits, in size and in alignment.
        unsafe {
            if Self::fits::<V>() {
                self.slot.get().cast::<V>().write(value);
            } else {
                self.slot.get().cast::<Box<V>>().write(Box::new(value));
            }
        }
    }

    /// # Safety
    /// The slot holds a `V` and is the caller's.
    #[inline(always)]
    unsafe fn take<V>(&self) -> V {
        // SAFETY: this mirrors `put`.
        unsafe {
            if Self::fits::<V>() {
                self.slot.get().cast::<V>().read()
            } else {
                *self.slot.get().cast::<Box<V>>().read()
            }
        }
    }
}

impl Record {
    /// Calls the closure, or drops it if there is a `refusal`, and stores the outcome.
    ///
    /// # Safety
    /// The caller is the runner, and calls this once.
    #[inline(always)]
    pub(crate) unsafe fn run(&self, refusal: Option<Box<Failure>>) {
        // SAFETY: a record that has a runner was filled, and `fill` matched the entry to the slot.
        unsafe { self.body.entry.get().unwrap_unchecked()(self, refusal) }
    }

    /// # Safety
    /// The caller owns the join handle, for a `T`, and the thread has ended. Called once at most.
    #[inline(always)]
    pub(crate) unsafe fn take_outcome<T>(&self) -> Outcome<T> {
        // SAFETY: the thread stored it, and did not drop it as the handle was not detached.
        let outcome: Outcome<T> = unsafe { self.body.take() };
        if outcome.is_err() {
            self.life.mark_handled();
        }
        outcome
    }

    /// Gives up the outcome, and returns it if it is the caller's to drop.
    ///
    /// # Safety
    /// The caller owns the join handle, for a `T`, and has not taken the outcome. Called once.
    #[inline]
    pub(crate) unsafe fn detach<T>(&self) -> Option<Outcome<T>> {
        // SAFETY: the outcome was stored first, so the thread left it to the handle.
        self.life.detach().then(|| unsafe { self.body.take() })
    }
}

/// # Safety
/// As [`Record::run`], on a record filled with these very parameters.
unsafe fn run<F: FnOnce() -> T, T, const STATIC: bool>(
    record: &Record,
    refusal: Option<Box<Failure>>,
) {
    // SAFETY: the runner owns the slot, which holds the closure.
    let closure: F = unsafe { record.body.take() };
    let outcome: Outcome<T> = match refusal {
        None => panic::catch_unwind(AssertUnwindSafe(closure))
            .or_else(|payload| classify(record, payload, STATIC)),
        Some(failure) => {
            // SAFETY: this is the runner, and the thread has no fork.
            unsafe { record.run_shielded(ptr::null(), || discard(closure)) };
            match typeid::of::<T>() == typeid::of::<OptionalThread>() {
                true => Err(Box::new(Failure::Cancelled)),
                false => Err(failure),
            }
        }
    };
    let failed = matches!(&outcome, Err(failure) if !matches!(**failure, Failure::Cancelled));
    // SAFETY: the slot is empty again, and stays the runner's until the outcome is announced.
    unsafe { record.body.put(outcome) };
    // The destructor of a local may suspend, and the joiner is then free to drop its handle.
    // SAFETY: this is the runner.
    let is_awaited = record.marks.has(Marks::AWAITED) && !unsafe { record.has_locals() };
    if !is_awaited && record.life.store_outcome(failed) {
        // SAFETY: the handle is gone, so the outcome is the runner's again. The thread has no fork.
        unsafe {
            let outcome: Outcome<T> = record.body.take();
            if mem::needs_drop::<T>() || outcome.is_err() {
                record.run_shielded(ptr::null(), || discard_outcome(outcome));
            }
        }
    }
}

#[cold]
fn classify<T>(record: &Record, payload: Box<dyn Any + Send>, is_static: bool) -> Outcome<T> {
    match payload.downcast::<Exit>() {
        // SAFETY: only the thread itself calls this, once its closure has unwound with all its forks.
        Ok(exit) => unsafe { record.run_shielded(ptr::null(), || exit.into_value(is_static)) },
        Err(payload) if payload.is::<Cancelled>() => Err(Box::new(Failure::Cancelled)),
        Err(payload) => Err(Box::new(Failure::Panic(payload))),
    }
}

/// Drops an outcome that nobody will see. A panic has been printed already; a lack of stack has not.
fn discard_outcome<T>(outcome: Outcome<T>) {
    if let Err(failure) = &outcome
        && let Failure::NoStack(error) = &**failure
    {
        use io::Write;
        // There is nowhere left to report a failure to write.
        let _ = writeln!(
            io::stderr(),
            "greenfork: a detached thread could not start: {error}"
        );
    }
    discard(outcome);
}

/// Drops `value` where nothing may unwind. The panic hook reports a panic.
pub(super) fn discard<V>(value: V) {
    if let Err(payload) = panic::catch_unwind(AssertUnwindSafe(|| drop(value))) {
        // The payload's own destructor could panic too, and so on for ever.
        mem::forget(panic::catch_unwind(AssertUnwindSafe(|| drop(payload))));
    }
}
