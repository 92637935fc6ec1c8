//! Running a concurrent program under a schedule that a seed chooses, and that can be replayed.
//!
//! A simulation runs the real primitives on one kernel thread. On the way into each runtime call,
//! and on the way out, the seed decides which thread goes next. Its clock is virtual: when every
//! thread waits, it jumps to the next deadline.
//!
//! ```
//! use greenfork::{sim, sync::Mutex};
//!
//! fn lost_update() {
//!     let count = Mutex::new(0);
//!     let increment = || {
//!         let seen = *count.lock();
//!         *count.lock() = seen + 1;
//!     };
//!     greenfork::join(increment, increment);
//!     assert_eq!(count.into_inner(), 2);
//! }
//!
//! let failure = sim::explore(1000, lost_update).unwrap_err();
//! assert!(std::panic::catch_unwind(|| sim::run(failure.seed(), lost_update)).is_err());
//! ```
//!
//! A seed repeats a run if the program takes nothing from outside: no real time, random numbers,
//! order of a `HashMap`, kernel thread or other runtime. Threads do not switch at atomics, nor as
//! they drop a guard or a channel's end; a [`checkpoint`](crate::checkpoint) adds a choice there.

mod failure;
mod simulation;

use std::time::{Duration, Instant};

pub use failure::Failure;

use crate::wait::{Call, Moment};
use simulation::simulate;

/// Runs `f` under the schedule of `seed`, waits for every thread, and returns the result of `f`.
///
/// ```
/// use std::time::Duration;
/// use greenfork::sim;
///
/// let slept = sim::run(7, || {
///     greenfork::sleep(Duration::from_hours(24));
///     sim::elapsed()
/// });
/// assert_eq!(slept, Duration::from_hours(24));
/// ```
///
/// # Panics
///
/// With the panic of `f`, if it panics. With the text of a [`Failure`] if a thread that nobody joins
/// panics, or if threads are left waiting with nothing in the simulation to wake them.
///
/// Those threads are unwound first. If `f` itself cannot be, because a destructor waits for ever,
/// the failure is printed and the process aborts, since `f` may borrow from the caller.
#[track_caller]
pub fn run<F, T>(seed: u64, f: F) -> T
where
    F: FnOnce() -> T + Send,
    T: Send,
{
    match simulate(seed, f) {
        Ok(value) => value,
        Err((_, Some(payload))) => std::panic::resume_unwind(payload),
        Err((failure, None)) => panic!("{failure}"),
    }
}

/// Runs `f` under each seed of `0..runs`, as [`run`] does.
///
/// # Errors
///
/// At the first seed with which `f` panics, a thread that nobody joins panics, or threads deadlock.
#[track_caller]
pub fn explore(runs: u64, f: impl Fn() + Sync) -> Result<(), Failure> {
    for seed in 0..runs {
        simulate(seed, &f).map_err(|(failure, _)| failure)?;
    }
    Ok(())
}

/// The virtual time since the caller's simulation began.
///
/// # Panics
///
/// Outside a simulation.
#[track_caller]
pub fn elapsed() -> Duration {
    let call = Call::enter_no_switch();
    assert!(
        call.is_simulated(),
        "sim::elapsed was called outside a simulation"
    );
    call.now().since(Moment::PAST)
}

/// The time by the caller's clock: the virtual one in a simulation, and else [`Instant::now`].
///
/// Deadlines that are reckoned from it are exact in a simulation. Compare it only with other results
/// of this function, and not by [`Instant::elapsed`], which reads the machine's clock.
pub fn now() -> Instant {
    Call::enter_no_switch()
        .worker()
        .map_or_else(Instant::now, |worker| worker.pool().clock.instant())
}
