//! An asymmetric memory barrier: free on the side that runs often, dear on the side that does not.
//!
//! A [`light`] barrier and a successful [`heavy`] one order memory as two `SeqCst` fences do. Two
//! light barriers order nothing between threads.

use std::task::Poll;

#[cfg_attr(greenfork_loom, path = "model.rs")]
#[cfg_attr(
    all(not(greenfork_loom), target_os = "linux", not(greenfork_portable)),
    path = "linux.rs"
)]
#[cfg_attr(
    all(not(greenfork_loom), any(not(target_os = "linux"), greenfork_portable)),
    path = "unsupported.rs"
)]
mod platform;

#[cfg(all(test, greenfork_loom))]
pub(crate) use platform::HEAVY_COUNT;

/// Whether the kernel offers the heavy barrier. The process has to register for it, which this does
/// if it takes no time: while there is only one kernel thread.
pub(crate) fn prepare() -> bool {
    platform::prepare()
}

/// Whether [`heavy`] works by now.
#[inline]
pub(crate) fn is_ready() -> bool {
    platform::is_ready()
}

/// Whether [`heavy`] works, once that is known.
///
/// With several kernel threads, registration waits for an RCU grace period, which takes milliseconds.
/// So the first call leaves it to a kernel thread of its own. Nobody is told when that has finished.
pub(crate) fn request() -> Poll<bool> {
    platform::request()
}

/// Makes every running thread of the process pass a full fence, and returns whether that was done.
/// It fails until it [`is_ready`].
#[must_use]
pub(crate) fn heavy() -> bool {
    platform::heavy()
}

/// The frequent side's barrier, which only restrains the compiler.
#[inline(always)]
pub(crate) fn light() {
    platform::fence(std::sync::atomic::Ordering::SeqCst);
}

#[cfg(all(test, not(greenfork_loom)))]
mod tests {
    use super::platform::{is_available, is_supported};
    use super::*;

    #[test]
    fn the_heavy_barrier_works_exactly_when_supported() {
        let supported = is_supported();
        assert_eq!(heavy(), supported);
        assert!(is_available() || !supported);
    }

    #[test]
    fn a_request_is_answered_in_the_end() {
        while request().is_pending() {
            std::thread::yield_now();
        }
        assert_eq!(request(), Poll::Ready(heavy()));
        assert_eq!(is_ready(), heavy());
    }
}
