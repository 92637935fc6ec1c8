//! Deadlines and clocks.

use std::time::Duration;

use libc::{CLOCK_MONOTONIC, CLOCK_REALTIME, clockid_t, timespec};

use super::error::{Errno, Status, require};

const ZERO: timespec = timespec {
    tv_sec: 0,
    tv_nsec: 0,
};

/// An absolute time that has not been checked. A call that need not wait does not check it.
#[derive(Clone, Copy)]
pub(crate) struct Deadline<'a>(pub(crate) clockid_t, pub(crate) &'a timespec);

impl Deadline<'_> {
    /// The time left, by the clock as it is set now.
    pub(crate) fn remaining(self) -> Result<Duration, Errno> {
        let Self(clock, time) = self;
        check_clock(clock)?;
        Ok(duration(time)?.saturating_sub(now(clock)))
    }
}

#[inline]
pub(crate) fn read(clock: clockid_t) -> timespec {
    let mut now = ZERO;
    // SAFETY: `now` is valid. For a clock that is not, it stays zero.
    unsafe { libc::clock_gettime(clock, &mut now) };
    now
}

pub(crate) fn now(clock: clockid_t) -> Duration {
    duration(&read(clock)).unwrap_or_default()
}

pub(crate) fn to_timespec(time: Duration) -> timespec {
    timespec {
        tv_sec: time.as_secs() as libc::time_t,
        tv_nsec: time.subsec_nanos().into(),
    }
}

pub(crate) fn timeout(deadline: Option<Deadline>) -> Result<Option<Duration>, Errno> {
    deadline.map(Deadline::remaining).transpose()
}

pub(crate) fn check_clock(clock: clockid_t) -> Status {
    let is_supported = matches!(clock, CLOCK_REALTIME | CLOCK_MONOTONIC);
    require(is_supported, Errno::INVALID)
}

/// A time before the epoch counts as the epoch.
pub(crate) fn duration(time: &timespec) -> Result<Duration, Errno> {
    require((0..1_000_000_000).contains(&time.tv_nsec), Errno::INVALID)?;
    let (seconds, nanos) = (u64::try_from(time.tv_sec), time.tv_nsec as u32);
    Ok(seconds.map_or(Duration::ZERO, |seconds| Duration::new(seconds, nanos)))
}

/// The period of the kernel's scheduler, at which it looks at CPU-time timers.
pub(crate) fn kernel_tick() -> Duration {
    let mut resolution = ZERO;
    // SAFETY: `resolution` is valid. On failure it stays zero.
    unsafe { libc::clock_getres(libc::CLOCK_MONOTONIC_COARSE, &mut resolution) };
    duration(&resolution).unwrap_or_default()
}
