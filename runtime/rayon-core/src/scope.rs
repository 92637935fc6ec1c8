//! Jobs that may borrow, since their scope waits for them.

use std::fmt;
use std::marker::PhantomData;
use std::ptr::NonNull;

use crate::broadcast::{BroadcastContext, submit_shared};
use crate::job::{Fifo, Group};
use crate::registry::{Order, Registry, complete};

/// Calls `op` on the caller's pool, or else on the global one, and waits for all the jobs that are
/// spawned in its scope. A worker starts its own newest job first.
///
/// ```
/// let mut squares = [0; 4];
/// rayon_core::scope(|scope| {
///     for (index, square) in squares.iter_mut().enumerate() {
///         scope.spawn(move |_| *square = index * index);
///     }
/// });
/// assert_eq!(squares, [0, 1, 4, 9]);
/// ```
///
/// A job cannot borrow what ends before the scope does:
///
/// ```compile_fail,E0373
/// rayon_core::scope(|scope| {
///     let local = 1;
///     scope.spawn(|_| assert_eq!(local, 1));
/// });
/// ```
///
/// # Panics
///
/// If `op` or a job panics, once all the jobs have run.
pub fn scope<'scope, OP, R>(op: OP) -> R
where
    OP: FnOnce(&Scope<'scope>) -> R + Send,
    R: Send,
{
    let registry = Registry::current();
    registry.install(|| Scope::enter(registry, op))
}

/// As [`scope`], but the jobs that one thread spawns start oldest first.
pub fn scope_fifo<'scope, OP, R>(op: OP) -> R
where
    OP: FnOnce(&ScopeFifo<'scope>) -> R + Send,
    R: Send,
{
    let registry = Registry::current();
    registry.install(|| ScopeFifo::enter(registry, op))
}

/// As [`scope`], but `op` itself runs on the calling thread, even outside the pool.
pub fn in_place_scope<'scope, OP, R>(op: OP) -> R
where
    OP: FnOnce(&Scope<'scope>) -> R,
{
    Scope::enter(Registry::current(), op)
}

/// As [`scope_fifo`], but `op` itself runs on the calling thread, even outside the pool.
pub fn in_place_scope_fifo<'scope, OP, R>(op: OP) -> R
where
    OP: FnOnce(&ScopeFifo<'scope>) -> R,
{
    ScopeFifo::enter(Registry::current(), op)
}

/// What the two kinds of scope have in common. It exists only during a call of `enter`, which waits
/// for the group, and which `'scope` and the registry outlive.
struct Base<'scope> {
    registry: Shared<Registry>,
    group: Group,
    /// Invariant, or a job could borrow for less than the scope lasts.
    borrows: PhantomData<fn(&'scope ()) -> &'scope ()>,
}

impl<'scope> Base<'scope> {
    #[inline]
    fn new(registry: &Registry) -> Self {
        Self {
            registry: Shared(registry.into()),
            group: Group::scoped(),
            borrows: PhantomData,
        }
    }

    #[inline]
    fn registry(&self) -> &Registry {
        // SAFETY: the registry outlives the scope.
        unsafe { self.registry.get() }
    }

    /// # Safety
    /// `self` and the queues of `order` are part of `scope`.
    #[inline]
    unsafe fn spawn<S: Sync>(
        &self,
        scope: &S,
        order: Order<'_>,
        body: impl FnOnce(&S) + Send + 'scope,
    ) {
        let scope = Shared(scope.into());
        // SAFETY: the scope and `'scope` last until the latch opens, which the job's share prevents.
        unsafe {
            self.registry()
                .submit(&self.group, order, move || body(scope.get()));
        }
    }

    /// # Safety
    /// `self` is part of `scope`.
    unsafe fn spawn_broadcast<S: Sync>(
        &self,
        scope: &S,
        body: impl Fn(&S, BroadcastContext<'_>) + Send + Sync + 'scope,
    ) {
        let scope = Shared(scope.into());
        // SAFETY: as in `spawn`.
        unsafe {
            submit_shared(self.registry(), &self.group, move |context| {
                body(scope.get(), context);
            });
        }
    }

    fn describe(&self, name: &str, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct(name)
            .field("num_threads", &self.registry().num_threads())
            .finish_non_exhaustive()
    }
}

/// A shared reference whose lifetime the compiler cannot follow.
struct Shared<T>(NonNull<T>);

// SAFETY: it stands for a `&T`.
unsafe impl<T: Sync> Send for Shared<T> {}
// SAFETY: it stands for a `&T`.
unsafe impl<T: Sync> Sync for Shared<T> {}

impl<T> Shared<T> {
    /// # Safety
    /// The target outlives the result.
    #[inline]
    unsafe fn get(&self) -> &T {
        // SAFETY: the caller's promise.
        unsafe { self.0.as_ref() }
    }
}

/// Spawns the jobs of a [`scope`].
pub struct Scope<'scope> {
    base: Base<'scope>,
}

impl<'scope> Scope<'scope> {
    #[inline]
    pub(crate) fn enter<R>(registry: &Registry, op: impl FnOnce(&Self) -> R) -> R {
        let scope = Self {
            base: Base::new(registry),
        };
        complete(&scope.base.group, || op(&scope))
    }

    /// Queues a job, which may spawn more. It takes no stack until it starts, and the caller goes on.
    #[inline]
    pub fn spawn<BODY>(&self, body: BODY)
    where
        BODY: FnOnce(&Scope<'scope>) + Send + 'scope,
    {
        // SAFETY: the base is this scope's.
        unsafe { self.base.spawn(self, Order::Lifo, body) }
    }

    /// Queues a job on every worker.
    pub fn spawn_broadcast<BODY>(&self, body: BODY)
    where
        BODY: Fn(&Scope<'scope>, BroadcastContext<'_>) + Send + Sync + 'scope,
    {
        // SAFETY: the base is this scope's.
        unsafe { self.base.spawn_broadcast(self, body) }
    }
}

impl fmt::Debug for Scope<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.base.describe("Scope", f)
    }
}

/// Spawns the jobs of a [`scope_fifo`].
pub struct ScopeFifo<'scope> {
    base: Base<'scope>,
    fifos: Box<[Fifo]>,
}

impl<'scope> ScopeFifo<'scope> {
    pub(crate) fn enter<R>(registry: &Registry, op: impl FnOnce(&Self) -> R) -> R {
        let scope = Self {
            base: Base::new(registry),
            fifos: Fifo::for_workers(registry.num_threads()),
        };
        complete(&scope.base.group, || op(&scope))
    }

    /// Queues a job behind those that the calling thread has spawned in this scope.
    pub fn spawn_fifo<BODY>(&self, body: BODY)
    where
        BODY: FnOnce(&ScopeFifo<'scope>) + Send + 'scope,
    {
        // SAFETY: the base and the queues are this scope's.
        unsafe { self.base.spawn(self, Order::Fifo(&self.fifos), body) }
    }

    /// Queues a job on every worker.
    pub fn spawn_broadcast<BODY>(&self, body: BODY)
    where
        BODY: Fn(&ScopeFifo<'scope>, BroadcastContext<'_>) + Send + Sync + 'scope,
    {
        // SAFETY: the base is this scope's.
        unsafe { self.base.spawn_broadcast(self, body) }
    }
}

impl fmt::Debug for ScopeFifo<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.base.describe("ScopeFifo", f)
    }
}
