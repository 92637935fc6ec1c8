//! The one word that a running thread tests at each runtime call.

use std::marker::PhantomData;

use crate::primitive::atomic::{AtomicU32, Ordering};
use crate::task::{Priority, Record};

/// Requests to a worker. Anyone raises them, and the worker takes them.
#[derive(Default)]
pub(crate) struct Requests(AtomicU32);

impl Requests {
    /// Threads have been woken or placed here from elsewhere.
    pub(crate) const INBOX: u32 = 1 << 0;
    /// A time slice has ended.
    pub(crate) const TICK: u32 = 1 << 1;
    /// There may be work that outranks the running thread.
    pub(crate) const URGENT: u32 = 1 << 2;
    /// The running thread may be cancelled or signalled.
    pub(crate) const ALERT: u32 = 1 << 3;
    /// Other workers want branches, so a `join` offers its fork.
    pub(crate) const SHARE: u32 = 1 << 4;
    /// The ticker is off. The next `join` sets `FORKED`.
    pub(crate) const TICKER_OFF: u32 = 1 << 5;
    /// The running thread may be polling for its own branch, so its next call other than a `join`
    /// starts the ticker. A job that does nothing but fork thus runs with the ticker off.
    pub(crate) const FORKED: u32 = 1 << 6;
    /// The worker has left the fast path for good. It is here to be tested along with the rest.
    pub(crate) const SLOW_PATH: u32 = 1 << 7;
    /// The running thread is inside `exclusive`.
    pub(crate) const EXCLUSIVE: u32 = 1 << 8;
    /// Another worker's threads are all waiting, perhaps for one that is ready here.
    pub(crate) const STARVING: u32 = 1 << 9;

    /// A thread in the run queue may be cancelled, and is to run next.
    pub(crate) const CANCELLED: u32 = 1 << 10;

    pub(crate) const ANYWHERE: u32 = Self::INBOX | Self::TICK | Self::URGENT | Self::ALERT;
    /// Those that a `join` serves, and those that any other call does.
    pub(crate) const AT_JOIN: u32 = Self::ANYWHERE | Self::SHARE | Self::TICKER_OFF;
    pub(crate) const AT_CALL: u32 = Self::ANYWHERE | Self::FORKED | Self::STARVING;

    #[inline(always)]
    pub(crate) fn has(&self, any: u32) -> bool {
        self.0.load(Ordering::Relaxed) & any != 0
    }

    /// Raises `requests`, and publishes what the caller wrote before to whoever takes them.
    #[inline]
    pub(crate) fn raise(&self, requests: u32) {
        self.0.fetch_or(requests, Ordering::Release);
    }

    /// Clears `request`, and tells whether it was raised.
    #[inline]
    pub(crate) fn take(&self, request: u32) -> bool {
        self.has(request) && self.0.fetch_and(!request, Ordering::Acquire) & request != 0
    }

    /// The fast path, if the worker is on it and has none of the requests in `unless`.
    #[inline(always)]
    pub(super) fn fast_path(&self, unless: u32) -> Option<Fast> {
        (!self.has(Self::SLOW_PATH | unless)).then_some(Fast(PhantomData))
    }
}

/// Proof that a worker has the default policy, and no priority, observer or adopted thread.
///
/// A pool leaves the fast path before a thread of another priority exists, so the proof stays good
/// for the threads that its holder had by then. It cannot be sent to another kernel thread.
#[derive(Clone, Copy)]
pub(crate) struct Fast(PhantomData<*const ()>);

/// The path that assumes nothing.
#[derive(Clone, Copy)]
pub(crate) struct Slow;

/// A hot function is generic over this, and so is compiled once for each path.
pub(crate) trait Path: Copy {
    fn fast(self) -> Option<Fast>;

    #[inline(always)]
    fn priority_of(self, thread: &Record) -> Priority {
        if self.is_slow() {
            thread.status.priority()
        } else {
            Priority::Normal
        }
    }

    #[inline(always)]
    fn is_slow(self) -> bool {
        self.fast().is_none()
    }
}

impl Path for Fast {
    #[inline(always)]
    fn fast(self) -> Option<Fast> {
        Some(self)
    }
}

impl Path for Slow {
    #[inline(always)]
    fn fast(self) -> Option<Fast> {
        None
    }
}
