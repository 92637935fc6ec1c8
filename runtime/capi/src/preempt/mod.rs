//! Switching out a thread whose time slice is over.
//!
//! The runtime's ticker, which times the slices, does not signal the carrier: that may be in a
//! system call of the program's. It sets a timer on the carrier's CPU clock, whose signal the kernel
//! raises only on the way back to user code (given `CONFIG_POSIX_CPU_TIMERS_TASK_WORK`).
//!
//! A thread that the signal finds in a library cannot be switched out. If the next signal finds the
//! same, [the worker is taken from it](crate::crew::relief), as from one that is blocked.

mod code;
mod machine;

use std::ffi::c_int;
use std::sync::atomic::Ordering::Relaxed;

use runtime::internals::c::{Interruption, Worker, claim_signal};

use crate::crew::{self, Kept};
use crate::state::{Local, Slot, local, set_inside};
use code::Place;
pub(crate) use code::{is_entered_by_program, map_code};

/// The signal that preempts threads, if any: none before [`map_code`]. The program may take it for
/// itself at any time.
pub(crate) fn signal() -> Option<c_int> {
    code::is_known().then(|| claim_signal(on_signal))?
}

pub(crate) fn on_tick(worker: usize) {
    crew::relief::on_tick(worker, signal());
}

/// Whether the caller, which has just entered the runtime, should make a [`checkpoint`].
#[inline(always)]
pub(crate) fn is_checkpoint_due(local: &Local) -> bool {
    // A thread that has lost its worker need not wait for it just to take a free lock.
    if local.carrier.lease.is_in_doubt() {
        return local.is_overdue.get();
    }
    local.worker.get().is_some_and(has_requests)
}

#[inline(always)]
fn has_requests(worker: &Worker) -> bool {
    worker.has_requests() || worker.has_signal()
}

/// Gives way if the caller's slice is over, and runs the handlers of its signals.
#[inline(always)]
pub(crate) fn checkpoint(local: &Local, slot: &Slot) {
    if let Some(worker) = local.worker.get().filter(|worker| has_requests(worker)) {
        checkpoint_slow(slot, worker);
    }
}

#[cold]
fn checkpoint_slow(slot: &Slot, worker: &Worker) {
    let local = local();
    local.cpu.sample(slot);
    if !local.pacing.is_in_grace(worker) && slot.own.preempt_count.get() == 0 {
        local.is_overdue.set(false);
        let _kept = (local.keeps.get() != 0 || is_in_callback(local)).then(Kept::new);
        runtime::checkpoint();
    }
}

/// Whether the caller is under a library that may hold a lock or the address of `errno`. That takes a
/// microsecond to tell, in a program that has such a library.
pub(crate) fn is_in_callback(local: &Local) -> bool {
    local.keeps_in_callbacks.get() && !is_entered_by_program()
}

/// At the end of a call that a signal handler may make, gives way if the timer signal could not make
/// the caller do so.
#[inline(always)]
pub(crate) fn give_way_if_overdue(slot: &Slot) {
    #[cold]
    #[inline(never)]
    fn give_way(slot: &Slot) {
        let local = local();
        local.is_overdue.set(false);
        if local.worker.get().is_some_and(Worker::has_requests) && is_entered_by_program() {
            local.pacing.grace_calls.set(0);
            checkpoint(local, slot);
        }
    }
    if local().is_overdue.get() {
        give_way(slot);
    }
}

fn on_signal(interruption: &mut Interruption) {
    let was_inside = set_inside(true);
    let local = local();
    local.carrier.timer.note_signal();
    if let (Some(worker), Some(slot)) = (local.worker.get(), local.thread.get())
        && (was_inside || !try_to_preempt(worker, slot, interruption))
    {
        local.is_overdue.set(true);
        local.carrier.timer.signal_at_next_tick();
    }
    set_inside(was_inside);
}

/// Tells whether there is nothing left to do. Only then may the thread have moved.
fn try_to_preempt(worker: &Worker, slot: &'static Slot, interruption: &mut Interruption) -> bool {
    let (local, counter) = (local(), machine::program_counter(interruption));
    let place = || match interruption.is_on_alternate_stack() {
        true => Place::Guarded,
        false => code::place_of(counter),
    };
    if local.carrier.lease.is_in_doubt() {
        let may_wait = place() == Place::Program;
        if may_wait {
            crew::rejoin_if_lost(local);
        }
        return may_wait;
    }
    let last_in_library = local.pacing.in_library_at.take();
    if !worker.has_requests() {
        return true;
    }
    if slot.own.preempt_count.get() > 0 || local.pacing.switches_often(worker) {
        return false;
    }
    match place() {
        Place::Program => {
            switch(worker, slot, interruption);
            return true;
        }
        Place::Guarded => {}
        Place::Library => {
            let now = worker.switches() + 1;
            local.pacing.in_library_at.set(now);
            if last_in_library == now {
                local.carrier.overstay.store(now, Relaxed);
            }
        }
    }
    false
}

/// Switches the interrupted thread out. It keeps its kernel thread if it may be using a variable there.
fn switch(worker: &Worker, slot: &'static Slot, interruption: &mut Interruption) {
    let before = local();
    before.pacing.grace_calls.set(0);
    before.is_overdue.set(false);
    before.cpu.sample(slot);
    // The kernel restores the interrupted state when the handler returns.
    before.float_state.refresh();
    let saved = before.save();
    let for_one_call = before.keeps.get() & Local::KEEPS_FOR_ONE_CALL;
    before.keeps.update(|reasons| reasons & !for_one_call);
    let must_stay = before.keeps.get() != 0
        || before.is_calling_once()
        || !code::can_move_between_kernel_threads()
        || (before.addresses()).any(|address| machine::is_in_register(interruption, address));
    let kept = must_stay.then(Kept::new);
    // SAFETY: the program's own code holds no lock and no state of libc or of the runtime. Where
    // threads share kernel threads, its imports show no thread-local state; the rest is a documented limit.
    unsafe { worker.preempt(interruption) };
    drop(kept);
    local().keeps.update(|reasons| reasons | for_one_call);
    local().restore(slot, &saved);
}
