//! One thread's record, and the counted references to it.
//!
//! An *external waiter*, which is a plain OS thread or a future, gets a record too. So the layers above
//! this one wait and wake in one way, whoever is waiting.
//!
//! # Who may touch what
//!
//! The *runner* is whoever holds the thread's one [`Runnable`], and the thread itself while that
//! holder has it running. A parked thread has no runner: the [`Parker`] elects the next.
//!
//! | Field | Written by | Read by |
//! |---|---|---|
//! | `life`, `parker`, `signals`, `regions` | anyone, by their own protocols | anyone |
//! | `fiber`, `locals`, `runs_on`, `marks`, `account`, `account_opened`, `fork`, `left_at`, `next` | the runner | the runner |
//! | `body` | the runner until the outcome is stored, then the join handle | the same |
//! | `join_level`, `published_branch_count` | the parent's runner | the same |
//! | `branch_region` | whoever has locked the parent's `regions` | the same |
//! | `stack_size`, `forked_by` | the creator | anyone with a reference |
//! | `status` | the creator, then the runner | anyone, as a hint |
//! | `name` | the creator and the last owner, under the registry's lock | owners; others under that lock |
//! | `registration`, `external` | the creator; the links under the registry's lock | anyone |
//!
//! A backtrace also reads any of them, but only in a copy that the kernel makes. See [`Layout`].

mod body;
mod external;
mod id;
mod layout;
mod life;
mod locals;
#[cfg(all(test, greenfork_loom))]
pub(crate) mod model;
mod parker;
mod regions;
mod registry;
mod runnable;
mod scope_children;
mod status;
mod wait_list;
mod waits;

use std::cell::{Cell, UnsafeCell};
use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::ptr::NonNull;

pub(crate) use body::{Cancelled, Exit, Failure, OptionalThread};
pub(crate) use external::ExternalWaiter;
pub(crate) use id::Ids;
pub(crate) use layout::Layout;
pub(crate) use life::Life;
pub(crate) use locals::{Locals, Slot};
pub(crate) use parker::{Alerts, Claim, Parker, Wakeup};
pub(crate) use regions::{Region, RegionKind};
pub(crate) use registry::{RecordCache, Registry, Spare, ThreadInit};
pub(crate) use runnable::{RunList, Runnable};
pub(crate) use scope_children::ScopeChildren;
pub use status::Priority;
pub(crate) use status::{Exclusion, Kind, Reason, Status};
pub(crate) use wait_list::{WaitList, Waiter};
pub(crate) use waits::{WAITS, Waiting};

use crate::fiber::{Fiber, StackSize};
use crate::primitive::SpinLock;
use crate::primitive::atomic::AtomicU32;
use crate::sys::backtrace::Registers;

/// Everything that the runtime knows of one thread. What a switch touches comes first, so that it
/// shares few cache lines.
#[repr(C)]
pub(crate) struct Record {
    pub(crate) parker: Parker,
    pub(crate) marks: Marks,
    next: Cell<Option<NonNull<Record>>>,
    /// The worker that last ran it, whose type this layer does not know.
    pub(crate) runs_on: Cell<*const ()>,
    pub(crate) fiber: Fiber,
    pub(crate) status: Status,
    pub(crate) life: Life,
    /// The pending signals, a bit each.
    pub(crate) signals: AtomicU32,
    stack_size: Cell<StackSize>,
    /// Nanoseconds that a timed policy has charged to the thread, or its rank in a simulation.
    pub(crate) account: Cell<i64>,
    /// When a timed policy last cleared that account, by the scheduler's clock.
    pub(crate) account_opened: Cell<u64>,
    /// How many of its branches are published and have not been joined.
    pub(crate) published_branch_count: Cell<usize>,
    /// In a branch on a rayon pool, the level at which its parent waits for it.
    pub(crate) join_level: Cell<u64>,
    /// In a branch that was stolen from a fork, that fork, until the branch ends.
    pub(crate) fork: Cell<*const ()>,
    /// In a branch, its parent.
    pub(crate) forked_by: Cell<*const Record>,
    regions: SpinLock<regions::RegionList>,
    /// In a branch, the region of its parent that owns it.
    pub(crate) branch_region: Region,
    /// While it [stands still](Self::stand_still), the registers of its innermost frame.
    left_at: Cell<*const Registers>,
    body: body::Body,
    locals: UnsafeCell<Option<Box<Locals>>>,
    name: UnsafeCell<Option<Box<str>>>,
    external: Option<Box<ExternalWaiter>>,
    registration: registry::Registration,
    /// While it keeps its kernel thread, the embedder's name for that.
    pub(crate) carrier: Cell<*const ()>,
}

/// Flags that only the runner touches.
#[derive(Default)]
pub(crate) struct Marks(Cell<u8>);

impl Marks {
    /// Counted in its worker's load.
    pub(crate) const RESIDENT: u8 = 1 << 0;
    /// Must resume on the same worker, this once.
    pub(crate) const HELD: u8 = 1 << 1;
    /// Must always resume on the same worker.
    pub(crate) const PINNED: u8 = 1 << 2;
    /// Suspended in mid-unwind, with its panics in the care of its worker.
    pub(crate) const UNWINDING: u8 = 1 << 3;
    /// Inside a shield, where it ignores a cancellation of the whole thread.
    pub(crate) const NO_CANCEL: u8 = 1 << 4;
    /// Running directly under the owner of its join handle, who cannot drop it meanwhile.
    pub(crate) const AWAITED: u8 = 1 << 5;
    /// Got no stack of its own, and runs only to drop its closure.
    pub(crate) const REFUSED: u8 = 1 << 6;
    /// Leaves its worker's count of residents when it resumes.
    pub(crate) const RECOUNT: u8 = 1 << 7;

    #[inline(always)]
    pub(crate) fn has(&self, any: u8) -> bool {
        self.0.get() & any != 0
    }

    #[inline(always)]
    pub(crate) fn allow_moving(&self) -> bool {
        !self.has(Self::PINNED | Self::HELD)
    }

    #[inline(always)]
    pub(crate) fn set(&self, marks: u8) {
        self.0.set(self.0.get() | marks);
    }

    #[inline(always)]
    pub(crate) fn clear(&self, marks: u8) {
        self.0.set(self.0.get() & !marks);
    }
}

impl Record {
    fn new(registration: registry::Registration, external: Option<Box<ExternalWaiter>>) -> Self {
        Self {
            life: Life::new(),
            parker: Parker::new(),
            signals: AtomicU32::new(0),
            status: Status::new(),
            fiber: Fiber::new(),
            stack_size: Cell::new(StackSize::DEFAULT),
            runs_on: Cell::new(std::ptr::null()),
            marks: Marks::default(),
            account: Cell::new(0),
            account_opened: Cell::new(0),
            published_branch_count: Cell::new(0),
            join_level: Cell::new(0),
            fork: Cell::new(std::ptr::null()),
            forked_by: Cell::new(std::ptr::null()),
            regions: SpinLock::new(regions::RegionList::EMPTY),
            branch_region: Region::new(RegionKind::Plain, std::ptr::null()),
            left_at: Cell::new(std::ptr::null()),
            next: Cell::new(None),
            body: body::Body::new(),
            carrier: Cell::new(std::ptr::null()),
            locals: UnsafeCell::new(None),
            name: UnsafeCell::new(None),
            external,
            registration,
        }
    }

    #[inline]
    pub(crate) fn id(&self) -> u64 {
        self.status.id()
    }

    #[inline]
    pub(crate) fn stack_size(&self) -> StackSize {
        self.stack_size.get()
    }

    pub(crate) fn name(&self) -> Option<&str> {
        // SAFETY: a `&Record` comes from a reference or from a visit under the registry's lock, and
        // the name changes only under that lock while there is no other reference.
        unsafe { (*self.name.get()).as_deref() }
    }

    /// This thread, and for as long as that is a branch, the thread that forked it.
    ///
    /// # Safety
    /// This thread cannot end while the result is in use. Nor then can those whose `join` waits for it.
    pub(crate) unsafe fn iter_lineage(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |thread| {
            // SAFETY: a branch has a parent, which outlives it.
            thread
                .status
                .is(Kind::Branch)
                .then(|| unsafe { &*thread.forked_by.get() })
        })
    }

    /// Calls `wait`, in which the thread is suspended without leaving its stack, and shows backtraces
    /// where it is meanwhile. Only the thread itself calls this.
    #[inline(always)]
    pub(crate) fn stand_still(&self, wait: impl FnOnce()) {
        let registers = Registers::here();
        self.left_at.set(&registers);
        wait();
        self.left_at.set(std::ptr::null());
    }

    /// How to wake this thread, if it is not one that a worker runs.
    #[inline]
    pub(crate) fn external(&self) -> Option<&ExternalWaiter> {
        self.external.as_deref()
    }
}

impl AsRef<Fiber> for Record {
    #[inline(always)]
    fn as_ref(&self) -> &Fiber {
        &self.fiber
    }
}

/// A counted reference to a [`Record`].
#[repr(transparent)]
pub(crate) struct Task(NonNull<Record>);

// SAFETY: the table above gives every field that is not atomic to one thread at a time. Closures
// and outcomes are `Send`, and a thread destroys its own locals before it ends.
unsafe impl Send for Task {}
// SAFETY: as for `Send`: a shared reference gives nothing that a clone would not.
unsafe impl Sync for Task {}

impl Task {
    /// Adds a reference.
    ///
    /// # Safety
    /// Some reference to `record` must exist throughout the call.
    #[inline]
    pub(crate) unsafe fn retain(record: &Record) -> Self {
        record.life.retain();
        Self(NonNull::from(record))
    }

    #[inline(always)]
    pub(crate) fn is(&self, other: &Record) -> bool {
        std::ptr::eq(self.0.as_ptr(), other)
    }

    /// Turns the reference into a number that is a multiple of 8.
    #[inline]
    pub(crate) fn into_address(self) -> usize {
        self.into_raw().as_ptr().expose_provenance()
    }

    /// # Safety
    /// `address` is from [`into_address`](Self::into_address), and is used once.
    #[inline]
    pub(crate) unsafe fn from_address(address: usize) -> Self {
        // SAFETY: it was a reference, so it is not null.
        Self(unsafe { NonNull::new_unchecked(std::ptr::with_exposed_provenance_mut(address)) })
    }

    #[inline(always)]
    fn into_raw(self) -> NonNull<Record> {
        ManuallyDrop::new(self).0
    }
}

impl Deref for Task {
    type Target = Record;

    #[inline(always)]
    fn deref(&self) -> &Record {
        // SAFETY: this reference keeps the record alive.
        unsafe { self.0.as_ref() }
    }
}

impl Clone for Task {
    #[inline]
    fn clone(&self) -> Self {
        // SAFETY: `self` is a reference.
        unsafe { Self::retain(self) }
    }
}

impl Drop for Task {
    #[inline]
    fn drop(&mut self) {
        if self.life.release() {
            // SAFETY: that was the last reference.
            unsafe { registry::free(self.0) }
        }
    }
}
