//! Running a closure once on every worker.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use crate::job::Group;
use crate::registry::{Member, Order, Registry, complete};

/// Calls `op` on every worker of the caller's pool, or else of the global one, and returns the
/// results by index. Each worker first starts the jobs that were spawned on it.
///
/// ```
/// let indices = rayon_core::broadcast(|context| context.index());
/// assert!(indices.into_iter().eq(0..rayon_core::current_num_threads()));
/// ```
///
/// # Panics
///
/// If any call panics, once all have ended.
pub fn broadcast<OP, R>(op: OP) -> Vec<R>
where
    OP: Fn(BroadcastContext<'_>) -> R + Sync,
    R: Send,
{
    broadcast_in(Registry::current(), op)
}

/// As [`broadcast`], in the background. Panics are treated as those of [`spawn`](crate::spawn).
pub fn spawn_broadcast<OP>(op: OP)
where
    OP: Fn(BroadcastContext<'_>) + Send + Sync + 'static,
{
    spawn_broadcast_in(Registry::current(), op);
}

pub(crate) fn broadcast_in<R: Send>(
    registry: &Registry,
    op: impl Fn(BroadcastContext<'_>) -> R + Sync,
) -> Vec<R> {
    let mut results: Vec<Option<R>> = (0..registry.num_threads()).map(|_| None).collect();
    let (op, group) = (&op, Group::scoped());
    let calls = results
        .iter_mut()
        .map(|result| move |context: BroadcastContext<'_>| *result = Some(op(context)));
    // SAFETY: `complete` waits for the latch.
    complete(&group, || unsafe { submit_each(registry, &group, calls) });
    results.into_iter().flatten().collect()
}

pub(crate) fn spawn_broadcast_in(
    registry: &Registry,
    op: impl Fn(BroadcastContext<'_>) + Send + Sync + 'static,
) {
    // SAFETY: nothing is borrowed but the registry, which the workers keep.
    unsafe { submit_shared(registry, &registry.detached, op) }
}

/// Has every worker call `op`, which the last of them drops.
///
/// # Safety
/// As [`Registry::submit`].
pub(crate) unsafe fn submit_shared(
    registry: &Registry,
    group: &Group,
    op: impl Fn(BroadcastContext<'_>) + Send + Sync,
) {
    let calls = std::iter::repeat_n(Arc::new(op), registry.num_threads())
        .map(|op| move |context: BroadcastContext<'_>| op(context));
    // SAFETY: the caller's promise.
    unsafe { submit_each(registry, group, calls) }
}

/// # Safety
/// As [`Registry::submit`].
unsafe fn submit_each(
    registry: &Registry,
    group: &Group,
    calls: impl Iterator<Item = impl FnOnce(BroadcastContext<'_>) + Send>,
) {
    let num_threads = registry.num_threads();
    for (index, call) in calls.enumerate() {
        let job = move || {
            if let Some(member) = Member::current() {
                member.start_jobs();
            }
            call(BroadcastContext {
                index,
                num_threads,
                confined: PhantomData,
            });
        };
        // SAFETY: the caller's promise.
        unsafe { registry.submit(group, Order::On(index), job) }
    }
}

/// What a broadcast tells each call.
pub struct BroadcastContext<'a> {
    index: usize,
    num_threads: usize,
    /// It is true only of the thread that it was given to, and only during the call.
    confined: PhantomData<&'a *const ()>,
}

impl BroadcastContext<'_> {
    /// The index of the worker.
    #[inline]
    pub fn index(&self) -> usize {
        self.index
    }

    /// How many workers get the broadcast.
    #[inline]
    pub fn num_threads(&self) -> usize {
        self.num_threads
    }
}

impl fmt::Debug for BroadcastContext<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BroadcastContext")
            .field("index", &self.index)
            .field("num_threads", &self.num_threads)
            .finish()
    }
}
