//! The one word on which a thread parks and is woken.
//!
//! A wait goes through three steps: the thread makes itself known to its wakers (wait lists, a
//! timer), it is [parked](Parker::park) once it is off its stack, and after withdrawing from every
//! waker it [resets](Parker::reset) the word.
//!
//! **Each wait gets exactly one [`Wakeup`].** Wakers, the timer and alerts all try to write theirs
//! into an empty field by compare-and-swap. The losers know that they lost, so a message or a permit
//! is never given to a thread that has timed out or been cancelled. The winner clears `PARKED` in
//! the same step, and schedules the thread if it was set. If it was not, parking fails, and the
//! thread goes on by itself. So no wake-up is lost and none is spurious.
//!
//! [`Alerts`] are different in that they may arrive at any time. They stay pending, and end a wait
//! only if it listens for them.

use std::ops::BitOr;

use crate::primitive::atomic::{AtomicU32, Ordering};

const ALERTS: u32 = 0b1_1111;
const LISTENING_SHIFT: u32 = 5;
pub(super) const PARKED: u32 = 1 << 10;
const WAKEUP_SHIFT: u32 = 11;

/// A set of events addressed to a thread rather than to one of its waits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Alerts(u8);

impl Alerts {
    pub(crate) const NONE: Self = Self(0);
    /// The thread is cancelled. This one is never taken back.
    pub(crate) const CANCEL: Self = Self(1 << 0);
    pub(crate) const SIGNAL: Self = Self(1 << 1);
    /// The token of `thread::park`.
    pub(crate) const TOKEN: Self = Self(1 << 2);
    /// The thread's wait was chosen to break a deadlock.
    pub(crate) const EVICTED: Self = Self(1 << 3);
    /// The thread's innermost region is cancelled. It is cleared when that is no longer so.
    pub(crate) const CANCEL_REGION: Self = Self(1 << 4);
    pub(crate) const ANY_CANCEL: Self = Self(Self::CANCEL.0 | Self::CANCEL_REGION.0);
    /// Those that a running thread acts on at its next runtime call.
    pub(crate) const INTERRUPTS: Self = Self(Self::ANY_CANCEL.0 | Self::SIGNAL.0);

    #[inline(always)]
    pub(crate) const fn bits(self) -> u8 {
        self.0
    }

    pub(crate) const fn intersects(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    #[inline(always)]
    pub(crate) const fn from_bits(bits: u8) -> Self {
        Self(bits & ALERTS as u8)
    }
}

impl BitOr for Alerts {
    type Output = Self;

    #[inline(always)]
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// What ended a wait.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Wakeup {
    /// An alert that the wait listened for is pending.
    Alerted,
    TimedOut,
    /// A wait list chose the waiter with this index.
    Chosen(u32),
}

impl Wakeup {
    /// How many waiters one wait may have.
    pub(crate) const MAX_WAITERS: usize = (1 << (u32::BITS - WAKEUP_SHIFT)) - 3;

    #[inline(always)]
    fn encode(self) -> u32 {
        let code = match self {
            Self::Alerted => 1,
            Self::TimedOut => 2,
            Self::Chosen(index) => 3 + index,
        };
        code << WAKEUP_SHIFT
    }

    #[inline(always)]
    fn decode(word: u32) -> Option<Self> {
        match word >> WAKEUP_SHIFT {
            0 => None,
            1 => Some(Self::Alerted),
            2 => Some(Self::TimedOut),
            code => Some(Self::Chosen(code - 3)),
        }
    }
}

/// The result of trying to end a wait.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub(crate) enum Claim {
    /// Something else ended it first.
    Lost,
    /// The thread will notice by itself, and may be gone at once.
    Running,
    /// The thread was parked, and the caller must schedule it.
    Parked,
}

pub(crate) struct Parker(AtomicU32);

impl Parker {
    pub(super) fn new() -> Self {
        Self(AtomicU32::new(0))
    }

    #[inline]
    pub(super) fn clear(&self) {
        self.0.store(0, Ordering::Relaxed);
    }

    /// Parks the thread, unless its wait has ended or an alert that it listens for is pending.
    #[inline]
    #[must_use]
    pub(crate) fn park(&self, listening: Alerts) -> bool {
        let listening = u32::from(listening.0);
        let before = self.update(|word| match Wakeup::decode(word) {
            Some(_) => None,
            None if word & listening != 0 => Some(word | Wakeup::Alerted.encode()),
            None => Some(word | PARKED | listening << LISTENING_SHIFT),
        });
        before.is_ok_and(|word| word & listening == 0)
    }

    /// Tries to end the thread's wait. The thread must not have withdrawn from the caller.
    #[inline]
    pub(crate) fn wake(&self, wakeup: Wakeup) -> Claim {
        let before = self.update(|word| {
            Wakeup::decode(word)
                .is_none()
                .then(|| word & ALERTS | wakeup.encode())
        });
        match before {
            Err(_) => Claim::Lost,
            Ok(word) if word & PARKED == 0 => Claim::Running,
            Ok(_) => Claim::Parked,
        }
    }

    /// Makes `alert` pending, and tells whether that woke the thread, which the caller must schedule.
    #[must_use]
    pub(crate) fn alert(&self, alert: Alerts) -> bool {
        let (Ok(before) | Err(before)) = self.update(|word| {
            Some(Self::interrupted(word, alert).unwrap_or(word | u32::from(alert.0)))
        });
        Self::interrupted(before, alert).is_some()
    }

    /// As [`alert`](Self::alert), but does nothing at all unless it wakes the thread.
    #[must_use]
    pub(crate) fn alert_if_parked(&self, alert: Alerts) -> bool {
        self.update(|word| Self::interrupted(word, alert)).is_ok()
    }

    /// The word after `alert` has ended the wait, if it would. Only a parked thread listens.
    fn interrupted(word: u32, alert: Alerts) -> Option<u32> {
        let alert = u32::from(alert.0);
        (word & alert << LISTENING_SHIFT != 0)
            .then(|| word & ALERTS | alert | Wakeup::Alerted.encode())
    }

    /// What ended the current wait, if anything has.
    #[inline]
    pub(crate) fn wakeup(&self) -> Option<Wakeup> {
        Wakeup::decode(self.0.load(Ordering::Acquire))
    }

    /// As `self.wakeup() == Some(wakeup)`, in one comparison.
    #[inline(always)]
    pub(crate) fn ended_by(&self, wakeup: Wakeup) -> bool {
        self.0.load(Ordering::Acquire) >> WAKEUP_SHIFT == wakeup.encode() >> WAKEUP_SHIFT
    }

    /// Makes ready for the next wait, once no waker knows of this one.
    #[inline]
    pub(crate) fn reset(&self) {
        self.0.fetch_and(ALERTS, Ordering::Relaxed);
    }

    pub(crate) fn is_parked(&self) -> bool {
        self.0.load(Ordering::Acquire) & PARKED != 0
    }

    #[inline(always)]
    pub(crate) fn has(&self, any: Alerts) -> bool {
        self.0.load(Ordering::Acquire) & u32::from(any.0) != 0
    }

    /// Clears `alert`, and tells whether it was pending.
    #[inline]
    pub(crate) fn take(&self, alert: Alerts) -> bool {
        let alert = u32::from(alert.0);
        self.0.fetch_and(!alert, Ordering::AcqRel) & alert != 0
    }

    #[inline(always)]
    fn update(&self, change: impl FnMut(u32) -> Option<u32>) -> Result<u32, u32> {
        self.0
            .try_update(Ordering::AcqRel, Ordering::Acquire, change)
    }
}
