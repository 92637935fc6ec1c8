//! Detached jobs.

use crate::registry::{Order, Registry};

/// Runs `func` in the background, on the caller's pool or else the global one. A worker starts its
/// own newest job first.
///
/// A panic goes to the pool's [`panic_handler`](crate::ThreadPoolBuilder::panic_handler), and
/// aborts the process if there is none.
///
/// ```
/// let (sender, receiver) = std::sync::mpsc::channel();
/// rayon_core::spawn(move || sender.send(42).unwrap());
/// assert_eq!(receiver.recv(), Ok(42));
/// ```
pub fn spawn<F>(func: F)
where
    F: FnOnce() + Send + 'static,
{
    spawn_in(Registry::current(), func);
}

/// As [`spawn`], but the jobs that one thread spawns this way start oldest first.
pub fn spawn_fifo<F>(func: F)
where
    F: FnOnce() + Send + 'static,
{
    spawn_fifo_in(Registry::current(), func);
}

pub(crate) fn spawn_in(registry: &Registry, func: impl FnOnce() + Send + 'static) {
    // SAFETY: nothing is borrowed but the registry, which the worker that runs the job keeps.
    unsafe { registry.submit(&registry.detached, Order::Lifo, func) }
}

pub(crate) fn spawn_fifo_in(registry: &Registry, func: impl FnOnce() + Send + 'static) {
    // SAFETY: as in `spawn_in`.
    unsafe { registry.submit(&registry.detached, Order::Fifo(&registry.fifos), func) }
}
