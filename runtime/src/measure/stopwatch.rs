//! Timing one kernel thread, without the time for which the system ran something else.

use std::time::{Duration, Instant};

use crate::sys::cpu_time;

/// A lap shorter than this is taken not to have lost its core.
const LONG_LAP: Duration = Duration::from_micros(20);

/// The CPU clock costs a system call, so short laps go by the wall clock. A long one gets the CPU
/// time since the last long one, less the short laps in between.
#[derive(Default)]
pub(super) struct Stopwatch {
    lap_began: Option<Instant>,
    cpu_time: Duration,
    short_laps: Duration,
}

impl Stopwatch {
    /// Ends a lap at `now`, and returns its length. The first has none.
    pub(super) fn lap(&mut self, now: Instant) -> Duration {
        let lap = self.lap_began.replace(now).map(|began| now - began);
        if let Some(short) = lap.filter(|&lap| lap < LONG_LAP) {
            self.short_laps += short;
            return short;
        }
        let lap = lap.unwrap_or_default();
        let Some(cpu_time) = cpu_time::of_this_thread() else {
            return lap;
        };
        let on_core = cpu_time.saturating_sub(self.cpu_time + self.short_laps);
        *self = Self {
            lap_began: Some(Instant::now()),
            cpu_time,
            short_laps: Duration::ZERO,
        };
        on_core.min(lap)
    }
}
