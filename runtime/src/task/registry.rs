//! Allocating records, and finding them all again.
//!
//! A record is linked into a [`Registry`] for as long as it is *allocated*, which includes its time
//! as a spare in a [`RecordCache`]. So a dump sees every thread, and a spawn that reuses a spare
//! takes no lock.

use std::any::Any;
use std::cell::Cell;
use std::panic::Location;
use std::ptr::NonNull;
use std::sync::{Arc, Weak};

use super::{ExternalWaiter, Kind, Marks, Priority, Record, Task};
use crate::fiber::StackSize;
use crate::primitive::atomic::Ordering;
use crate::primitive::{Semaphore, SpinLock};
use crate::sys;

/// How many spares a busy worker keeps, and how many a sleeping one does.
const BUSY_SPARES: usize = 16 * 1024;
const IDLE_SPARES: usize = 256;
/// Freeing this many records makes it worth asking the allocator to return memory.
const RELEASE_AFTER: usize = 128 * 1024;

type Link = Option<NonNull<Record>>;

/// The records that one worker allocated, or that were allocated from outside the pool.
pub(crate) struct Registry {
    members: SpinLock<Members>,
    pool: Weak<dyn Any + Send + Sync>,
}

struct Members {
    first: Link,
    freed: usize,
}

// SAFETY: the links lead to records, which may be shared, and are followed only under the lock.
unsafe impl Send for Members {}

pub(super) struct Registration {
    registry: Option<Arc<Registry>>,
    /// The address of the pool, which the registry's weak reference keeps unique.
    pool: *const (),
    previous: Cell<Link>,
    next: Cell<Link>,
}

impl Registration {
    pub(super) const NEXT_AT: usize = std::mem::offset_of!(Self, next);

    const fn none() -> Self {
        Self {
            registry: None,
            pool: std::ptr::null(),
            previous: Cell::new(None),
            next: Cell::new(None),
        }
    }
}

/// The settings with which a spare record becomes a new thread's.
pub(crate) struct ThreadInit {
    pub(crate) kind: Kind,
    /// An id, or zero for a thread that the runtime makes for itself.
    pub(crate) parent: u64,
    pub(crate) priority: Priority,
    pub(crate) blocking_depth: u8,
    pub(crate) stack_size: StackSize,
    pub(crate) site: Option<&'static Location<'static>>,
}

impl ThreadInit {
    pub(crate) fn for_branch(parent: &Record, stack_size: StackSize) -> Self {
        Self {
            kind: Kind::Branch,
            parent: parent.id(),
            priority: parent.status.priority(),
            blocking_depth: parent.status.get_blocking_depth(),
            stack_size,
            site: parent.status.site(),
        }
    }
}

/// A record that nobody refers to.
#[must_use]
pub(crate) struct Spare(NonNull<Record>);

impl Spare {
    /// Makes a thread that has not started, and returns two references: a handle's and a queue's.
    ///
    /// # Safety
    /// What `closure` and `T` borrow outlives the thread. If `STATIC`, then `T: 'static`.
    #[inline(always)]
    pub(crate) unsafe fn fill<F, T, const STATIC: bool>(
        self,
        id: u64,
        init: ThreadInit,
        closure: F,
    ) -> [Task; 2]
    where
        F: FnOnce() -> T + Send,
        T: Send,
    {
        // SAFETY: a spare is allocated, and only a registry's visitors share it, who read atomics.
        let record = unsafe { self.0.as_ref() };
        record.parker.clear();
        record.signals.store(0, Ordering::Relaxed);
        (record.status).begin(id, init.parent, init.kind, init.priority, init.site);
        record.status.set_blocking_depth(init.blocking_depth);
        record.stack_size.set(init.stack_size);
        record.marks.clear(u8::MAX);
        debug_assert_eq!((record.account.get(), record.status.level()), (0, 0));
        // SAFETY: the last thread's outcome was taken or dropped, and the caller vouches for `STATIC`.
        unsafe { record.body.fill::<F, T, STATIC>(closure) };
        record.life.begin(2, false);
        [Task(self.0), Task(self.0)]
    }

    pub(crate) fn set_name(&self, name: Option<Box<str>>) {
        // SAFETY: a spare is allocated and has no references, and the lock keeps visitors out.
        let _old = unsafe {
            let record = self.0.as_ref();
            let _members = record
                .registration
                .registry
                .as_ref()
                .map(|registry| registry.members.lock());
            record.name.get().replace(name)
        };
    }
}

impl Registry {
    pub(crate) fn new(pool: Weak<dyn Any + Send + Sync>) -> Arc<Self> {
        Arc::new(Self {
            members: SpinLock::new(Members {
                first: None,
                freed: 0,
            }),
            pool,
        })
    }

    #[cold]
    #[inline(never)]
    pub(crate) fn allocate(self: &Arc<Self>) -> Spare {
        let registration = Registration {
            registry: Some(self.clone()),
            pool: self.pool.as_ptr().cast(),
            ..Registration::none()
        };
        let record = Box::into_non_null(Box::new(Record::new(registration, None)));
        let mut members = self.members.lock();
        // SAFETY: members are allocated, and the lock covers their links.
        unsafe {
            record.as_ref().registration.next.set(members.first);
            if let Some(first) = members.first {
                first.as_ref().registration.previous.set(Some(record));
            }
        }
        members.first = Some(record);
        Spare(record)
    }

    /// Where a debugger finds the first member.
    pub(crate) fn address_of_first(&self) -> usize {
        (&raw const self.members.lock().first).addr()
    }

    /// Visits the threads that have not ended. The visitor holds no reference, so it may only use
    /// `life`, `parker`, `status` and the name, and a record may pass to a new thread meanwhile.
    pub(crate) fn visit(&self, mut visitor: impl FnMut(&Record)) {
        let members = self.members.lock();
        let mut link = members.first;
        while let Some(record) = link {
            // SAFETY: a member is freed only after it is unlinked, which takes the lock.
            let record = unsafe { record.as_ref() };
            if !record.life.is_done() {
                visitor(record);
            }
            link = record.registration.next.get();
        }
    }
}

impl Task {
    pub(crate) fn for_external_waiter(id: u64, name: Option<&str>, waiter: ExternalWaiter) -> Self {
        let mut record = Box::new(Record::new(Registration::none(), Some(Box::new(waiter))));
        *record.name.get_mut() = name.map(Box::from);
        record
            .status
            .begin(id, 0, Kind::ExternalWaiter, Priority::Normal, None);
        // It never unwinds for a cancellation of the whole thread.
        record.marks.set(Marks::NO_CANCEL);
        record.life.begin(1, true);
        Self(Box::into_non_null(record))
    }

    /// A branch of `parent` that the calling OS thread runs on its own stack. Returns its handle, and the
    /// reference of its runner.
    ///
    /// # Safety
    /// What `closure` borrows outlives the branch.
    pub(crate) unsafe fn for_caller_branch(
        id: u64,
        parent: &Record,
        closure: impl FnOnce() + Send,
    ) -> [Self; 2] {
        let waiter: Box<ExternalWaiter> = Box::new(ExternalWaiter::Kernel(Semaphore::new()));
        let record: NonNull<Record> =
            Box::into_non_null(Box::new(Record::new(Registration::none(), Some(waiter))));
        let init: ThreadInit = ThreadInit::for_branch(parent, parent.stack_size());
        // SAFETY: nothing refers to the record, and `closure` is the caller's responsibility.
        let [handle, own] = unsafe { Spare(record).fill::<_, (), true>(id, init, closure) };
        [
            handle,
            own.claim()
                .ok()
                .expect("nobody else knows of the branch")
                .into_task(),
        ]
    }
}

impl Record {
    /// Whether this is a green thread of the pool at that address.
    #[inline(always)]
    pub(crate) fn belongs_to<P>(&self, pool: &P) -> bool {
        std::ptr::addr_eq(self.registration.pool, pool)
    }

    /// The pool of a green thread, while there is one.
    pub(crate) fn pool<P: Any + Send + Sync>(&self) -> Option<Arc<P>> {
        self.registration
            .registry
            .as_ref()?
            .pool
            .upgrade()?
            .downcast()
            .ok()
    }
}

/// # Safety
/// Nothing refers to `record`.
#[inline(never)]
pub(super) unsafe fn free(record: NonNull<Record>) {
    // SAFETY: the lock covers the links, and once unlinked the record is only ours. It came from a box.
    unsafe {
        let Registration {
            registry,
            previous,
            next,
            ..
        } = &record.as_ref().registration;
        if let Some(registry) = registry {
            let mut members = registry.members.lock();
            members.freed += 1;
            match previous.get() {
                Some(previous) => previous.as_ref().registration.next.set(next.get()),
                None => members.first = next.get(),
            }
            if let Some(next) = next.get() {
                next.as_ref().registration.previous.set(previous.get());
            }
        }
        drop(Box::from_non_null(record));
    }
}

/// One worker's spare records.
pub(crate) struct RecordCache {
    registry: Arc<Registry>,
    first: Cell<Link>,
    len: Cell<usize>,
}

impl RecordCache {
    pub(crate) fn new(registry: Arc<Registry>) -> Self {
        Self {
            registry,
            first: Cell::new(None),
            len: Cell::new(0),
        }
    }

    #[inline(always)]
    pub(crate) fn take(&self) -> Spare {
        self.pop().map_or_else(|| self.registry.allocate(), Spare)
    }

    #[inline(always)]
    fn pop(&self) -> Link {
        let record = self.first.get()?;
        // SAFETY: spares are allocated, and their links are this cache's.
        self.first.set(unsafe { record.as_ref() }.next.get());
        self.len.set(self.len.get() - 1);
        Some(record)
    }

    /// Drops a reference to a thread of this cache's pool, and keeps the record if it was the last.
    #[inline(always)]
    pub(crate) fn release(&self, task: Task) {
        debug_assert!(std::ptr::addr_eq(
            task.registration.pool,
            self.registry.pool.as_ptr()
        ));
        if self.len.get() == BUSY_SPARES || task.name().is_some() {
            return drop(task);
        }
        let record = task.into_raw();
        // SAFETY: the reference keeps the record alive until it is released. If it was the last, the
        // record is ours.
        unsafe {
            if (*record.as_ptr()).life.release() {
                record.as_ref().next.set(self.first.replace(Some(record)));
                self.len.set(self.len.get() + 1);
            }
        }
    }

    pub(crate) fn needs_trim(&self) -> bool {
        self.len.get() > IDLE_SPARES
    }

    /// Gives back what a sleeping worker should not hold on to.
    pub(crate) fn trim(&self) {
        self.shrink_to(IDLE_SPARES);
        let mut members = self.registry.members.lock();
        if members.freed >= RELEASE_AFTER {
            members.freed = 0;
            drop(members);
            sys::memory::release_heap();
        }
    }

    fn shrink_to(&self, len: usize) {
        while self.len.get() > len
            && let Some(record) = self.pop()
        {
            // SAFETY: nothing refers to a spare.
            unsafe { free(record) };
        }
    }
}

impl Drop for RecordCache {
    fn drop(&mut self) {
        self.shrink_to(0);
    }
}
