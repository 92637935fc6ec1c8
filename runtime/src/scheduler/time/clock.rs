//! The time that timers go by: the machine's, or a simulation's.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use once_cell::race::OnceBox;

#[inline]
fn epoch() -> Instant {
    static EPOCH: OnceBox<Instant> = OnceBox::new();
    *EPOCH.get_or_init(|| Box::new(Instant::now()))
}

/// A simulation's instants start a century from now, which tells them from the machine's.
fn virtual_epoch() -> Instant {
    epoch() + Duration::from_hours(100 * 365 * 24)
}

/// A point in time, in one word. Arithmetic saturates at [`Moment::NEVER`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Moment(pub(crate) u64);

impl Moment {
    pub(crate) const PAST: Self = Self(0);
    pub(crate) const NEVER: Self = Self(u64::MAX);

    /// The machine's monotonic time.
    pub(crate) fn now() -> Self {
        Self::PAST.after(epoch().elapsed())
    }

    pub(crate) fn after(self, duration: Duration) -> Self {
        Self(
            self.0
                .saturating_add(duration.as_nanos().try_into().unwrap_or(u64::MAX)),
        )
    }

    pub(crate) fn since(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.0.saturating_sub(earlier.0))
    }

    pub(crate) fn to_instant(self) -> Option<Instant> {
        if self == Self::NEVER {
            None
        } else {
            epoch().checked_add(self.since(Self::PAST))
        }
    }
}

pub(crate) enum Clock {
    Real,
    /// Stands still until the worker has nothing to do but wait.
    Virtual(AtomicU64),
}

impl Clock {
    pub(crate) fn new(is_virtual: bool) -> Self {
        if is_virtual {
            Self::Virtual(AtomicU64::new(0))
        } else {
            Self::Real
        }
    }

    pub(crate) fn now(&self) -> Moment {
        match self {
            Self::Real => Moment::now(),
            Self::Virtual(now) => Moment(now.load(Ordering::Relaxed)),
        }
    }

    pub(crate) fn instant(&self) -> Instant {
        match self {
            Self::Real => Instant::now(),
            Self::Virtual(_) => virtual_epoch() + self.now().since(Moment::PAST),
        }
    }

    pub(crate) fn time_until(&self, instant: Instant) -> Duration {
        if matches!(self, Self::Real) || instant >= virtual_epoch() {
            return instant.saturating_duration_since(self.instant());
        }
        // One of the machine's instants. Rounding up hides most of its jitter from the simulation.
        let left = Self::Real
            .time_until(instant)
            .as_nanos()
            .div_ceil(1_000_000);
        Duration::from_millis(left as u64)
    }

    /// A thread that polls for a sleeper would stop a simulation's clock for good. So a worker that has
    /// been busy for long moves it on by a `slice` now and then, as far as the timer that is `due`.
    pub(crate) fn nudge(&self, due: Moment, slice: Duration) {
        if due != Moment::NEVER {
            self.skip_to(due.min(self.now().after(slice)));
        }
    }

    /// Jumps to `moment`, if this clock can.
    pub(crate) fn skip_to(&self, moment: Moment) -> bool {
        match self {
            Self::Virtual(now) if moment != Moment::NEVER => {
                now.fetch_max(moment.0, Ordering::Relaxed);
                true
            }
            _ => false,
        }
    }
}
