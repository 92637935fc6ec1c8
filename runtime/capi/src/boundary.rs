//! Crossing between the program and the runtime.
//!
//! A signal switches a thread out only outside the runtime, as [`set_inside`] has it. The few
//! instructions of the library that run before that is set, or after it is cleared, are all in the
//! section `greenfork_text`, which the handler knows to leave alone even when linked statically.
//!
//! A thread's `errno`, C++ exceptions and floating-point state are saved on the way in, and restored on the
//! way out on whichever kernel thread that is. A kernel thread's first call registers it, so its end is here too.

use std::ffi::{c_int, c_void};
use std::ptr;
use std::sync::atomic::Ordering::Relaxed;

use runtime::internals::c::Worker;

use crate::base::{Errno, fatal, kernel_thread};
use crate::crew::{self, Kept, crew};
use crate::library::{fork_count, library};
use crate::preempt;
use crate::state::{Ending, FloatState, JoinState, Local, Saved, Slot, keys, local, set_inside};

/// The thread that has called the library.
pub(crate) struct Caller {
    pub(crate) slot: &'static Slot,
    /// What is put back on the way out. A call that sets `errno` does so here.
    pub(crate) saved: Saved,
    pub(crate) float_state: FloatState,
}

impl Caller {
    /// Prepares for a thread's routine or handler, which starts with `float_state`.
    #[inline(always)]
    pub(crate) fn start(slot: &'static Slot, float_state: FloatState) -> Self {
        local().float_state.restore(float_state);
        Self {
            slot,
            saved: Saved::default(),
            float_state,
        }
    }

    #[inline(always)]
    pub(crate) fn save(local: &Local) -> Self {
        let slot = local.thread.get().unwrap_or_else(register_thread);
        let float_state: FloatState = local.float_state.get();
        Self {
            slot,
            saved: local.save(),
            float_state,
        }
    }

    /// The caller's worker, if it is a green thread. Ask again after anything that may switch.
    #[inline(always)]
    pub(crate) fn worker(&self) -> Option<&'static Worker> {
        local().worker.get()
    }

    /// Calls a function of the program that takes one word, and returns one or nothing.
    ///
    /// # Safety
    /// The program gave `function` to be called with `argument`.
    #[inline(always)]
    pub(crate) unsafe fn call_back(
        &self,
        function: Callback,
        argument: *mut c_void,
    ) -> *mut c_void {
        local().restore(self.slot, &self.saved);
        // SAFETY: the caller's promise.
        let result = unsafe { call_program(function, argument) };
        local().float_state.refresh();
        crew::rejoin_if_lost(local());
        result
    }

    /// Makes a call of libc's that may block, so that the worker can be taken meanwhile.
    pub(crate) fn outside<R>(&self, call: impl FnOnce() -> R) -> R {
        let (local, preempt_count) = (local(), &self.slot.own.preempt_count);
        preempt_count.update(|count| count.wrapping_add(1));
        set_inside(false);
        let result = call();
        set_inside(true);
        preempt_count.update(|count| count.wrapping_sub(1));
        crew::rejoin_if_lost(local);
        result
    }
}

/// A function of the program.
#[derive(Clone, Copy)]
pub(crate) enum Callback {
    Routine(unsafe extern "C" fn(*mut c_void) -> *mut c_void),
    Destructor(unsafe extern "C" fn(*mut c_void)),
    Handler(unsafe extern "C" fn(c_int)),
}

/// # Safety
/// As [`Caller::call_back`].
#[inline(never)]
#[unsafe(link_section = "greenfork_text")]
pub(crate) unsafe fn call_program(function: Callback, argument: *mut c_void) -> *mut c_void {
    let mut result = argument;
    set_inside(false);
    // SAFETY: the caller's promise.
    unsafe {
        match function {
            Callback::Routine(routine) => result = routine(argument),
            Callback::Destructor(destructor) => destructor(argument),
            Callback::Handler(handler) => handler(argument as usize as c_int),
        }
    }
    set_inside(true);
    result
}

/// Where a call lets other threads run.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Entry {
    /// On its way in, it gives way if the thread's slice is over, and runs the handlers of its signals.
    Checkpoint,
    /// As `Checkpoint`, and it may then wait.
    Wait,
    /// It is short, or releases other threads. It gives way only at its end, and only if that is overdue.
    Direct,
    /// It switches of its own accord, if at all.
    Yield,
}

impl Entry {
    #[inline(always)]
    fn may_wait(self) -> bool {
        matches!(self, Self::Wait | Self::Yield)
    }
}

/// Runs `body` in the runtime. The caller is in `greenfork_text`, and does nothing else.
#[inline(always)]
pub(crate) fn enter<R>(entry: Entry, body: impl FnOnce(&mut Caller) -> R) -> R {
    let was_inside = set_inside(true);
    let before = local();
    if !was_inside {
        before.float_state.refresh();
    }
    let mut caller = Caller::save(before);
    // A signal handler that has interrupted the runtime may have no thread, and must not switch.
    let is_unusual = before.carrier.lease.is_in_doubt()
        | (before.keeps.get() != 0)
        | (entry.may_wait() && before.keeps_in_callbacks.get());
    let kept = (is_unusual && !was_inside).then(|| enter_unusually(entry));
    if entry == Entry::Wait && !was_inside {
        before.cpu.sample(caller.slot);
    }
    if matches!(entry, Entry::Checkpoint | Entry::Wait) && !was_inside {
        preempt::checkpoint(before, caller.slot);
    }
    let result = body(&mut caller);
    if entry == Entry::Direct && !was_inside {
        preempt::give_way_if_overdue(caller.slot);
    }
    drop(kept);
    let after: &Local = local();
    after.restore(caller.slot, &caller.saved);
    after.float_state.restore(caller.float_state);
    set_inside(was_inside);
    result
}

#[cold]
fn enter_unusually(entry: Entry) -> Option<Kept> {
    let local = local();
    crew::rejoin_if_lost(local);
    let keeps = local.keeps.get();
    local.keeps.set(keeps & !Local::KEEPS_FOR_ONE_CALL);
    match keeps {
        0 | Local::KEEPS_FOR_ONE_CALL if entry.may_wait() && preempt::is_in_callback(local) => {
            Some(Kept::new())
        }
        0 => None,
        // A yield has no result that a program would store in `errno`.
        Local::KEEPS_FOR_ONE_CALL => (entry != Entry::Yield).then(Kept::on_worker),
        _ => Some(Kept::new()),
    }
}

/// Tries a call's fast path, which neither switches nor touches `errno`, and so has nothing to
/// save. The caller is in `greenfork_text`, and takes the slow path unless this returns `true`.
#[inline(always)]
pub(crate) fn try_fast_path(entry: Entry, body: impl FnOnce(&Slot) -> bool) -> bool {
    let was_inside = set_inside(true);
    let local = local();
    let is_due = entry == Entry::Checkpoint && !was_inside && preempt::is_checkpoint_due(local);
    let is_done = !is_due && local.thread.get().is_some_and(body);
    set_inside(was_inside);
    is_done
}

/// Gives a slot to a kernel thread that calls for the first time. If that is `main`, and starts the
/// runtime, it becomes the adopted thread. Any other is not green, and blocks where it would wait.
#[cold]
#[inline(never)]
pub(crate) fn register_thread() -> &'static Slot {
    let errno = Errno::last().0;
    library();
    let (local, thread) = (local(), runtime::thread::current());
    let is_adopted = local.worker.get().is_some();
    if !is_adopted {
        local.prepare(false);
    }
    let mut locked = match local.before_fork.take() {
        Some(slot) => {
            slot.own.other_id.set(slot.own.id.get());
            slot.lock()
        }
        None => Slot::take(&local.spares).unwrap_or_else(|_| fatal("there are too many threads")),
    };
    let slot = locked.slot;
    slot.own.id.set(thread.id().as_u64());
    locked.state.thread = Some(thread);
    locked.state.made_after = is_adopted.then(fork_count);
    slot.own.is_main.set(is_adopted);
    if is_adopted && crew().is_one_to_one {
        local.keep();
    }
    if kernel_thread::is_main() {
        // `main` gets number 1, unless another kernel thread has asked for a number before.
        let _ = locked.number();
    } else {
        locked.state.join = JoinState::Detached;
        finish_with_kernel_thread();
    }
    drop(locked);
    local.thread.set(Some(slot));
    local.set_errno(errno);
    slot
}

/// Has the calling kernel thread, which is not a worker, give its slot back when it ends.
fn finish_with_kernel_thread() {
    struct Finish;

    impl Drop for Finish {
        fn drop(&mut self) {
            if local().thread.get().is_some() {
                enter(Entry::Direct, |caller| finish(caller, ptr::null_mut()));
                local().thread.set(None);
            }
            local().spares.flush();
        }
    }
    thread_local!(static FINISH: Finish = const { Finish });
    // A thread that calls from a later destructor keeps its slot.
    let _ = FINISH.try_with(|_| {});
}

/// Runs an ending thread's destructors, stores its result, and frees its slot if it is detached.
#[inline(always)]
pub(crate) fn finish(caller: &Caller, result: *mut c_void) {
    let own = &caller.slot.own;
    let has_ending: bool = own.ending.borrow().is_some();
    // The destructors of its values may still read the buffer of `strerror`.
    let _ending: Option<Box<Ending>> = has_ending.then(|| destroy_thread_locals(caller)).flatten();
    if !own.values.borrow().is_empty() {
        destroy_values(caller);
    }
    let local = local();
    local.cpu.sample(caller.slot);
    if local.keeps.take() != 0 {
        local.carrier.exclusions.store(0, Relaxed);
        // A kernel thread that holds the program's thread-locals ends with its thread.
        Kept::set(crew().is_one_to_one);
    }
    let mut locked = caller.slot.lock();
    locked.state.result = Some(result.expose_provenance());
    if locked.state.join == JoinState::Detached {
        locked.release(&local.spares);
    }
}

/// Destroys the caller's `thread_local` objects, the newest first, and takes the rest of its ending.
#[cold]
fn destroy_thread_locals(caller: &Caller) -> Option<Box<Ending>> {
    let own = &caller.slot.own;
    while let Some((destructor, object)) = own.with_ending(|ending| ending.destructors.pop()) {
        // SAFETY: the program gave the two together.
        unsafe { caller.call_back(Callback::Destructor(destructor), object) };
    }
    own.ending.take()
}

/// Runs the destructors of the caller's thread-specific values, and leaves it no value.
#[cold]
fn destroy_values(caller: &Caller) {
    /// How often the destructors are run while they keep storing values.
    const ROUNDS: usize = 4;
    let values = &caller.slot.own.values;
    for _ in 0..ROUNDS {
        let (count, mut has_called) = (values.borrow().len(), false);
        let take = |key| keys::take_to_destroy(&mut values.borrow_mut(), key);
        for (destructor, pointer) in (0..count).filter_map(take) {
            // SAFETY: the program gave the destructor for the values of this key.
            unsafe { caller.call_back(Callback::Destructor(destructor), pointer) };
            has_called = true;
        }
        if !has_called {
            break;
        }
    }
    values.take();
    // A destructor may have begun another.
    if caller.slot.own.ending.borrow().is_some() {
        destroy_thread_locals(caller);
    }
}
