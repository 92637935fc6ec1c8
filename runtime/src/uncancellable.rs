//! Putting off a cancellation.

use crate::wait::without_cancellation;

/// Calls `f`, and lets a [cancellation](crate::Thread::cancel) take effect only after it has returned.
///
/// That covers the [`join`](crate::join) branches, [`par`](crate::par) loops and scoped threads that
/// `f` starts. The result is always returned: it is the caller's next cancellation point that unwinds.
///
/// ```
/// use std::time::Duration;
/// use greenfork::sync::Mutex;
///
/// let (from, to) = (Mutex::new(10), Mutex::new(0));
/// let _ = greenfork::timeout(Duration::ZERO, || {
///     greenfork::uncancellable(|| {
///         *from.lock() -= 3;
///         *to.lock() += 3;
///     });
/// });
/// assert_eq!((from.into_inner(), to.into_inner()), (7, 3));
/// ```
///
/// Inside `f`, [`is_cancelled`](crate::thread::is_cancelled) still tells the truth, and a
/// [`timeout`](crate::timeout) or [`Scope::cancel`](crate::Scope::cancel) of its own still works, and a panic in a `join` or a
/// loop there still cancels the rest of that call. A wait
/// there that never ends cannot be unwound by a shutdown either.
///
/// Calls nest, and neither entering nor leaving switches threads. A plain OS thread needs
/// this only inside a `join` or a loop.
#[inline]
pub fn uncancellable<T>(f: impl FnOnce() -> T) -> T {
    without_cancellation(f)
}
