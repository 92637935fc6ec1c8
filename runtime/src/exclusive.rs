//! Keeping a kernel thread for code that has to have it to itself.

use crate::scheduler::Worker;
use crate::wait::Call;

/// Calls `f`, and lets no other green thread run on this kernel thread until it returns.
///
/// That makes whatever is tied to a kernel thread as safe inside `f` as on a plain OS thread: a `std`
/// lock or `LazyLock`, a borrow of a `thread_local!`, a scoped thread-local, an entered `tracing`
/// span or tokio runtime, an attachment to Python.
///
/// ```
/// use std::sync::LazyLock;
///
/// // Without `exclusive`, a second thread could block this worker on the half-made table.
/// static TABLE: LazyLock<(u64, u64)> = LazyLock::new(|| {
///     greenfork::exclusive(|| greenfork::join(|| (1..=10).sum(), || (1..=10).product()))
/// });
/// assert_eq!(greenfork::spawn(|| TABLE.0).join().unwrap(), 55);
/// ```
///
/// - A wait blocks the kernel thread, and neither a yield nor the end of a time slice gives it up.
///   Timeouts, signals and cancellation still work.
/// - [`join`](crate::join) and [`par`](crate::par) still use the other workers. A job that only
///   computes and forks keeps those that it gets, so it is never stuck behind a thread that blocks on
///   the caller's lock. A branch that waits or yields there is an ordinary thread from then on.
/// - Threads that `f` spawns start on other workers, or after it has returned.
/// - Entering and leaving never switch threads, so the lock or scope may be taken just outside.
///   Calls nest, and on a plain OS thread this only calls `f`.
///
/// # Deadlocks
///
/// `f` must not wait for a thread that can run only on this worker: one that has started here, or any
/// if there is no other worker. Where the wait goes through joins and `Mutex`es, that is reported as
/// a [`Deadlock`](crate::Deadlock), and a [`scope`](crate::scope) panics with it. A wait on a channel,
/// say, just hangs. Another thread of this worker may hold any lock of [`sync`](crate::sync) that it
/// uses, so take such a lock before `exclusive`.
#[inline]
pub fn exclusive<T>(f: impl FnOnce() -> T) -> T {
    let call = Call::enter_no_switch();
    let _kept = call.worker().map(Worker::keep_exclusively);
    f()
}
