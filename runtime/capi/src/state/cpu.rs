//! How much CPU time each thread has had.
//!
//! Reading the kernel's clock at each switch would cost more than the switch. So it is read once a kernel
//! tick, and the thread that is running then is charged with all since the last reading.

use std::cell::Cell;
use std::time::Duration;

use super::slot::Slot;
use crate::base::time;

/// One kernel thread's readings. All-zero bytes are the initial state.
pub(crate) struct CpuMeter {
    /// The nanoseconds of the coarse clock, which change at each tick.
    tick: Cell<i64>,
    nanos: Cell<u64>,
}

impl CpuMeter {
    /// Called by a thread that may be about to stop.
    #[inline(always)]
    pub(crate) fn sample(&self, slot: &Slot) {
        let tick = time::read(libc::CLOCK_MONOTONIC_COARSE).tv_nsec;
        if self.tick.replace(tick) != tick {
            self.charge(slot);
        }
    }

    /// Returns the thread's total.
    #[cold]
    pub(crate) fn charge(&self, slot: &Slot) -> Duration {
        let nanos = time::now(libc::CLOCK_THREAD_CPUTIME_ID).as_nanos() as u64;
        let used = nanos.saturating_sub(self.nanos.replace(nanos));
        slot.own.cpu_nanos.update(|total| total + used);
        Duration::from_nanos(slot.own.cpu_nanos.get())
    }
}
