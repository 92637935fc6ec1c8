//! A thread's own CPU clock.

use std::ffi::c_int;
use std::ptr;

use libc::{CLOCK_THREAD_CPUTIME_ID, clockid_t, timespec};

use crate::base::{Out, time};
use crate::boundary::{Entry, enter};
use crate::preempt::is_entered_by_program;
use crate::state::{Slot, local, set_inside};

/// Until its first reading, a thread's time is an estimate. From then on it keeps its kernel thread, so
/// the time between two readings is exact.
///
/// Threads also spin on a clock, where the timer signal would seldom find them in their own code.
#[unsafe(no_mangle)]
#[unsafe(link_section = "greenfork_text")]
extern "C" fn gf_std_clock_gettime(clock: clockid_t, now: Option<Out<timespec>>) -> c_int {
    let was_inside = set_inside(true);
    let local = local();
    // A signal handler may read a clock. It must neither enter the runtime twice, nor wait for a worker.
    let green = local
        .thread
        .get()
        .filter(|_| !was_inside && local.worker.get().is_some());
    let own = green
        .filter(|_| clock == CLOCK_THREAD_CPUTIME_ID)
        .map(read_own);
    let gives_way = green.is_some() && local.is_overdue.take() && is_entered_by_program();
    set_inside(was_inside);
    if gives_way {
        enter(Entry::Checkpoint, |_| ());
    }
    match (own, now) {
        (Some(own), Some(now)) => {
            now.write(own);
            0
        }
        // SAFETY: the arguments are the program's.
        (_, now) => unsafe {
            libc::clock_gettime(clock, now.map_or(ptr::null_mut(), |now| now.as_mut_ptr()))
        },
    }
}

fn read_own(slot: &Slot) -> timespec {
    if !slot.own.reads_cpu_clock.replace(true) {
        local().keep();
    }
    time::to_timespec(local().cpu.charge(slot))
}
