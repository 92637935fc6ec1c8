//! A pool that its user owns.

use std::fmt;

use crate::broadcast::{BroadcastContext, broadcast_in, spawn_broadcast_in};
use crate::current::{self, Yield};
use crate::join::join;
use crate::registry::Owner;
use crate::scope::{Scope, ScopeFifo};
use crate::spawn::{spawn_fifo_in, spawn_in};

/// A set of workers, made by [`ThreadPoolBuilder`](crate::ThreadPoolBuilder).
///
/// Dropping it returns at once. The workers leave when the jobs that are pending have run.
///
/// ```
/// let pool = rayon_core::ThreadPoolBuilder::new().num_threads(3).build()?;
/// assert_eq!(pool.install(rayon_core::current_num_threads), 3);
/// # Ok::<(), rayon_core::ThreadPoolBuildError>(())
/// ```
pub struct ThreadPool {
    pub(crate) registry: Owner,
}

impl ThreadPool {
    /// Calls `op` on this pool, so that the parallel calls in it use this pool, and waits.
    ///
    /// A worker of another pool runs that pool's jobs meanwhile. Any other thread blocks.
    ///
    /// # Panics
    ///
    /// If `op` panics.
    pub fn install<OP, R>(&self, op: OP) -> R
    where
        OP: FnOnce() -> R + Send,
        R: Send,
    {
        self.registry.install(op)
    }

    /// The number of workers.
    #[inline]
    pub fn current_num_threads(&self) -> usize {
        self.registry.num_threads()
    }

    /// As [`current_thread_index`](crate::current_thread_index), and `None` outside this pool.
    #[inline]
    pub fn current_thread_index(&self) -> Option<usize> {
        self.registry.caller_index()
    }

    /// As [`current_thread_has_pending_tasks`](crate::current_thread_has_pending_tasks), and `None` outside this pool.
    pub fn current_thread_has_pending_tasks(&self) -> Option<bool> {
        self.current_thread_index()?;
        current::current_thread_has_pending_tasks()
    }

    /// As [`yield_now`](crate::yield_now), and `None` outside this pool.
    pub fn yield_now(&self) -> Option<Yield> {
        self.current_thread_index()?;
        current::yield_now()
    }

    /// As [`yield_local`](crate::yield_local), and `None` outside this pool.
    pub fn yield_local(&self) -> Option<Yield> {
        self.current_thread_index()?;
        current::yield_local()
    }

    /// As [`join`](crate::join()), on this pool.
    pub fn join<A, B, RA, RB>(&self, oper_a: A, oper_b: B) -> (RA, RB)
    where
        A: FnOnce() -> RA + Send,
        B: FnOnce() -> RB + Send,
        RA: Send,
        RB: Send,
    {
        self.install(|| join(oper_a, oper_b))
    }

    /// As [`scope`](crate::scope()), on this pool.
    pub fn scope<'scope, OP, R>(&self, op: OP) -> R
    where
        OP: FnOnce(&Scope<'scope>) -> R + Send,
        R: Send,
    {
        self.install(|| self.in_place_scope(op))
    }

    /// As [`in_place_scope`](crate::in_place_scope()), on this pool.
    pub fn in_place_scope<'scope, OP, R>(&self, op: OP) -> R
    where
        OP: FnOnce(&Scope<'scope>) -> R,
    {
        Scope::enter(&self.registry, op)
    }

    /// As [`scope_fifo`](crate::scope_fifo()), on this pool.
    pub fn scope_fifo<'scope, OP, R>(&self, op: OP) -> R
    where
        OP: FnOnce(&ScopeFifo<'scope>) -> R + Send,
        R: Send,
    {
        self.install(|| self.in_place_scope_fifo(op))
    }

    /// As [`in_place_scope_fifo`](crate::in_place_scope_fifo()), on this pool.
    pub fn in_place_scope_fifo<'scope, OP, R>(&self, op: OP) -> R
    where
        OP: FnOnce(&ScopeFifo<'scope>) -> R,
    {
        ScopeFifo::enter(&self.registry, op)
    }

    /// As [`spawn`](crate::spawn()), on this pool.
    pub fn spawn<OP>(&self, op: OP)
    where
        OP: FnOnce() + Send + 'static,
    {
        spawn_in(&self.registry, op);
    }

    /// As [`spawn_fifo`](crate::spawn_fifo()), on this pool.
    pub fn spawn_fifo<OP>(&self, op: OP)
    where
        OP: FnOnce() + Send + 'static,
    {
        spawn_fifo_in(&self.registry, op);
    }

    /// As [`broadcast`](crate::broadcast()), on this pool.
    pub fn broadcast<OP, R>(&self, op: OP) -> Vec<R>
    where
        OP: Fn(BroadcastContext<'_>) -> R + Sync,
        R: Send,
    {
        broadcast_in(&self.registry, op)
    }

    /// As [`spawn_broadcast`](crate::spawn_broadcast()), on this pool.
    pub fn spawn_broadcast<OP>(&self, op: OP)
    where
        OP: Fn(BroadcastContext<'_>) + Send + Sync + 'static,
    {
        spawn_broadcast_in(&self.registry, op);
    }
}

impl fmt::Debug for ThreadPool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ThreadPool")
            .field("num_threads", &self.current_num_threads())
            .finish_non_exhaustive()
    }
}
