//! Access to a run queue. Only a pool that migrates lets other workers at it, and pays for a lock.

use std::cell::{Cell, UnsafeCell};
use std::marker::PhantomData;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::policy::{Cause, QueuePolicy, RunQueue, Turn};
use super::unstarted::Unstarted;
use crate::primitive::SpinLock;
use crate::scheduler::requests::Fast;
use crate::task::{Record, Runnable};

#[repr(align(128))]
struct Shared {
    queue: UnsafeCell<RunQueue>,
    lock: Option<SpinLock<()>>,
    /// How many of the threads other workers could steal. It changes under the lock.
    movable: AtomicUsize,
}

// SAFETY: the queue is `Send`, and is opened either always under the lock or only by its one `Ready`.
unsafe impl Sync for Shared {}

impl Shared {
    #[inline(always)]
    fn count(&self, thread: &Record, change: isize) {
        if self.lock.is_some() && thread.marks.allow_moving() {
            let movable = self.movable.load(Relaxed).wrapping_add_signed(change);
            self.movable.store(movable, Relaxed);
        }
    }
}

/// The owner's side, which is not `Sync`.
pub(crate) struct Ready(Arc<Shared>, PhantomData<Cell<()>>);

impl Ready {
    pub(super) fn new(queue: RunQueue, migrate: bool) -> Self {
        let shared = Shared {
            queue: UnsafeCell::new(queue),
            lock: migrate.then(SpinLock::default),
            movable: AtomicUsize::new(0),
        };
        Self(Arc::new(shared), PhantomData)
    }

    pub(super) fn stealer(&self) -> ReadyStealer {
        ReadyStealer(self.0.clone())
    }

    /// Opens the queue. `access` must not open it again, nor add or remove a thread.
    #[inline(always)]
    pub(crate) fn with<R>(&self, access: impl FnOnce(&mut RunQueue) -> R) -> R {
        let _locked = self.0.lock.as_ref().map(SpinLock::lock);
        // SAFETY: the lock is held, or there is none and this is the only way in.
        access(unsafe { &mut *self.0.queue.get() })
    }

    #[inline(always)]
    pub(crate) fn push(&self, thread: Runnable, cause: Cause, unstarted: &Unstarted) {
        self.with(
            #[inline(always)]
            |queue| {
                self.0.count(&thread, 1);
                queue.push(thread, cause, unstarted);
            },
        );
    }

    pub(crate) fn push_front(&self, thread: Runnable, unstarted: &Unstarted) {
        self.with(|queue| {
            self.0.count(&thread, 1);
            queue.push_front(thread, unstarted);
        });
    }

    #[inline(always)]
    pub(crate) fn pop(&self, unstarted: &Unstarted) -> Option<Turn> {
        self.with(
            #[inline(always)]
            |queue| {
                let turn = queue.pop(unstarted);
                if let Some(Turn::Resume(thread)) = &turn {
                    self.0.count(thread, -1);
                }
                turn
            },
        )
    }

    /// As [`push`](Self::push), but gives the thread back if other workers share the queue.
    #[inline(always)]
    pub(crate) fn push_private(
        &self,
        _: Fast,
        thread: Runnable,
        cause: Cause,
        unstarted: &Unstarted,
    ) -> Result<(), Runnable> {
        if self.0.lock.is_some() {
            return Err(thread);
        }
        // SAFETY: this is the only way in, and a worker on the fast path has the default policy.
        unsafe { (*self.0.queue.get()).assume_default() }.push(thread, cause, unstarted);
        Ok(())
    }

    /// As [`pop`](Self::pop), but only if the next turn is a ready thread's.
    #[inline(always)]
    pub(crate) fn pop_thread(&self, fast: Fast) -> Option<Runnable> {
        if self.0.lock.is_some() {
            return self.pop_shared_thread(fast);
        }
        // SAFETY: as in `push_private`.
        unsafe { (*self.0.queue.get()).assume_default() }.pop_thread()
    }

    #[cold]
    #[inline(never)]
    fn pop_shared_thread(&self, _: Fast) -> Option<Runnable> {
        self.with(
            #[inline(always)]
            |queue| {
                // SAFETY: a worker on the fast path has the default policy.
                let thread = unsafe { queue.assume_default() }.pop_thread()?;
                self.0.count(&thread, -1);
                Some(thread)
            },
        )
    }
}

/// The other workers' side. It finds nothing unless the pool migrates.
pub(crate) struct ReadyStealer(Arc<Shared>);

impl ReadyStealer {
    #[inline]
    pub(crate) fn movable(&self) -> usize {
        self.0.movable.load(Relaxed)
    }

    pub(crate) fn steal(&self) -> Option<Runnable> {
        let _locked = self.0.lock.as_ref()?.lock();
        // SAFETY: the lock is held.
        let thread = unsafe { (*self.0.queue.get()).steal() }?;
        self.0.count(&thread, -1);
        Some(thread)
    }
}
