//! Ending a thread, and waiting for that.

use std::ffi::c_void;
use std::mem::ManuallyDrop;
use std::ptr;
use std::sync::atomic::Ordering::Relaxed;

use libc::{clockid_t, timespec};
use runtime::Thread;
use runtime::internals::c;

use crate::base::{Deadline, Errno, Out, Status, fatal, kernel_thread, require, timeout};
use crate::boundary::{Caller, Entry, enter, finish};
use crate::crew::Kept;
use crate::library::fork_count;
use crate::state::{Handle, JoinState, Locked, Slot, local, set_inside};

/// Ends the caller. Returns only on a kernel thread that the program made itself.
pub(super) fn exit(caller: &mut Caller, result: *mut c_void) {
    let (is_green, is_main) = match caller.worker() {
        Some(worker) => (true, worker.is_running_adopted()),
        None if kernel_thread::is_main() => (false, true),
        None => return,
    };
    finish(caller, result);
    if !is_green {
        local().thread.set(None);
        outlive();
    }
    if is_main {
        // Exit handlers are the program's code, and may need a stack of the usual size.
        let stack = kernel_thread::default_stack_size();
        if let Err(error) = kernel_thread::spawn_joinable(c"greenfork-exit", stack, || outlive()) {
            fatal(format_args!(
                "main cannot leave before the other threads: {error}"
            ));
        }
    }
    let worker = caller.worker().expect("a green thread has a worker");
    // SAFETY: the thread never returns from here. The frames under this one are the program's,
    // which C lets a thread leave like this, and the library's, which at worst leak.
    unsafe {
        worker.destroy_locals();
        worker.abandon_thread();
    }
}

/// Ends the process once every green thread has ended. Exit handlers may call the library, and do so
/// as a plain OS thread.
fn outlive() -> ! {
    // A thread that starts behind one pass shows in the next, by its handle.
    let mut last_pass = Vec::new();
    loop {
        let (mut handles, mut has_waited) = (Vec::new(), false);
        for slot in Slot::all() {
            let locked = slot.lock();
            handles.push(locked.handle());
            let is_live =
                locked.state.made_after == Some(fork_count()) && locked.state.result.is_none();
            let thread = locked.state.thread.clone().filter(|_| is_live);
            drop(locked);
            has_waited |= thread.is_some_and(|thread| c::join(&thread).is_ok());
        }
        if !has_waited && handles == last_pass {
            set_inside(false);
            // SAFETY: every other thread has ended.
            unsafe { libc::exit(libc::EXIT_SUCCESS) }
        }
        last_pass = handles;
    }
}

unsafe extern "C-unwind" {
    fn pthread_exit(result: *mut c_void) -> !;
}

/// libc ends its own threads by unwinding, so that part is outside any `extern "C"`.
#[unsafe(no_mangle)]
#[unsafe(link_section = "greenfork_text")]
pub(crate) extern "C-unwind" fn gf_exit(result: *mut c_void) -> ! {
    #[unsafe(link_section = "greenfork_text")]
    #[inline(never)]
    extern "C" fn exit_if_ours(result: *mut c_void) {
        enter(Entry::Yield, |caller| exit(caller, result));
    }
    exit_if_ours(result);
    // SAFETY: libc made this thread, and this frame has nothing to drop.
    unsafe { pthread_exit(result) }
}

pub(crate) type Joined<'a> = Option<Out<'a, *mut c_void>>;

#[inline(always)]
pub(crate) fn join(caller: &mut Caller, handle: Handle, result: Joined<'_>) -> Status {
    join_by(caller, handle, result, wait_for)
}

pub(crate) fn try_join(caller: &mut Caller, handle: Handle, result: Joined<'_>) -> Status {
    join_by(caller, handle, result, |_, _| Err(Errno::BUSY))
}

pub(crate) fn timed_join(
    caller: &mut Caller,
    handle: Handle,
    result: Joined<'_>,
    time: Option<&timespec>,
) -> Status {
    clock_join(caller, handle, result, libc::CLOCK_REALTIME, time)
}

pub(crate) fn clock_join(
    caller: &mut Caller,
    handle: Handle,
    result: Joined<'_>,
    clock: clockid_t,
    time: Option<&timespec>,
) -> Status {
    join_by(caller, handle, result, |_, thread| {
        let timeout = timeout(time.map(|time| Deadline(clock, time)))?;
        Ok(c::await_end(thread, timeout)?)
    })
}

/// Waits for `thread` to end. If it has not started, it runs at once, on the caller's kernel thread,
/// unless the caller keeps that for more than its signals.
#[inline(always)]
fn wait_for(caller: &Caller, thread: &Thread) -> Status {
    #[cold]
    fn wait_keeping(caller: &Caller, thread: &Thread) -> Status {
        let keeps = &local().keeps;
        if keeps.get() != caller.slot.own.takes_signals.get().into() {
            return Ok(c::await_end(thread, None)?);
        }
        // The reason is the caller's, and not the child's.
        let (_kept, reasons) = (Kept::new(), keeps.take());
        let waited = c::join(thread);
        keeps.set(reasons);
        waited.map_err(|_| Errno::DEADLOCK)
    }
    match local().keeps.get() {
        0 => c::join(thread).map_err(|_| Errno::DEADLOCK),
        _ => wait_keeping(caller, thread),
    }
}

#[inline(always)]
fn join_by(
    caller: &Caller,
    handle: Handle,
    result: Joined<'_>,
    wait: impl FnOnce(&Caller, &Thread) -> Status,
) -> Status {
    require(handle != caller.slot.own.handle.get(), Errno::DEADLOCK)?;
    let mut locked = Slot::find(handle)?;
    if locked.state.join != JoinState::Joinable {
        return Err(join_error(caller, locked));
    }
    if locked.state.result.is_none() {
        // SAFETY: the copy is not dropped. Nobody else releases a slot that is being joined.
        let thread = ManuallyDrop::new(unsafe { ptr::read(locked.thread()?) });
        let slot = locked.slot;
        locked.state.join = JoinState::Joining;
        drop(locked);
        caller.slot.joins.store(handle, Relaxed);
        let waited = wait(caller, &thread);
        caller.slot.joins.store(0, Relaxed);
        locked = slot.lock();
        if waited.is_err() {
            locked.state.join = JoinState::Joinable;
            return waited;
        }
    }
    let value = locked.state.result;
    locked.release(&local().spares);
    // There is none if the handle was read from a `create` that then failed.
    let value = value.ok_or(Errno::NO_SUCH_THREAD)?;
    if let Some(result) = result {
        result.write(ptr::with_exposed_provenance_mut(value));
    }
    Ok(())
}

/// The error for joining a thread that is detached or has a joiner. A cycle of joins comes first.
#[cold]
fn join_error(caller: &Caller, target: Locked) -> Errno {
    let first = target.slot;
    drop(target);
    let next = |&handle: &Handle| Some(Slot::find(handle).ok()?.slot.joins.load(Relaxed));
    let mut chain = std::iter::successors(Some(first.joins.load(Relaxed)), next)
        // Others may be in a cycle for the moment that it takes to refuse one of them.
        .zip(Slot::all());
    if chain.any(|(handle, _)| handle == caller.slot.own.handle.get()) {
        Errno::DEADLOCK
    } else {
        Errno::INVALID
    }
}

/// Waits for a thread to end, and leaves its result. Any number of threads may.
pub(crate) fn wait(caller: &mut Caller, handle: Handle) -> Status {
    let thread = Slot::find(handle)?.thread()?.clone();
    wait_for(caller, &thread)
}

pub(crate) fn detach(_: &mut Caller, handle: Handle) -> Status {
    let mut locked = Slot::find(handle)?;
    require(locked.state.join == JoinState::Joinable, Errno::INVALID)?;
    locked.state.join = JoinState::Detached;
    if locked.state.result.is_some() {
        locked.release(&local().spares);
    }
    Ok(())
}
