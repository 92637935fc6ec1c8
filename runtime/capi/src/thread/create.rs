//! Making a thread.

use std::ffi::c_void;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};
use std::{fs, mem, ptr};

use runtime::internals::c::{Semaphore, Stack};

use super::attr::Attributes;
use super::end;
use super::interrupt::take_signals;
use crate::base::{Errno, Out, Status, fatal};
use crate::boundary::{Callback, Caller, finish, register_thread};
use crate::crew::{self, Kept, crew};
use crate::library::{fork_count, library};
use crate::state::{FloatState, Handle, JoinState, Slot, local, set_inside};

pub(crate) type Routine = unsafe extern "C" fn(*mut c_void) -> *mut c_void;

/// A stack larger than this may be refused for its size alone.
const LARGE_STACK: usize = 64 << 20;

/// How many threads can surely have a stack at once. Where there is a limit at all, it leaves half
/// to the rest of the program.
static ASSURED_STACKS: LazyLock<usize> = LazyLock::new(|| {
    let read = |path: &str| -> Option<usize> { fs::read_to_string(path).ok()?.trim().parse().ok() };
    // SAFETY: `rlimit` is plain data, which the call fills in.
    let is_limited = |resource| unsafe {
        let mut limit: libc::rlimit = mem::zeroed();
        libc::getrlimit(resource, &mut limit) == 0 && limit.rlim_cur != libc::RLIM_INFINITY
    };
    let is_strict = read("/proc/sys/vm/overcommit_memory") == Some(2);
    if is_strict || is_limited(libc::RLIMIT_AS) || is_limited(libc::RLIMIT_DATA) {
        0
    } else if Stack::costs_mappings() {
        read("/proc/sys/vm/max_map_count").unwrap_or(65_530) / 4
    } else {
        usize::MAX
    }
});

/// A thread gets its stack when it first runs. If that may fail, its creator waits for the outcome.
struct Handshake {
    has_started: AtomicBool,
    is_known: Semaphore,
}

impl Handshake {
    fn tell(&self, has_started: bool) {
        self.has_started.store(has_started, Ordering::Relaxed);
        self.is_known.release(1);
    }

    fn wait(&self) -> bool {
        // The creator may have begun to keep its kernel thread in this very call.
        let _kept = Kept::if_needed(local());
        self.is_known.acquire(None).is_ok() && self.has_started.load(Ordering::Relaxed)
    }
}

/// A thread that has yet to start. It is dropped only if it gets no stack.
struct Launch {
    slot: &'static Slot,
    routine: Routine,
    argument: usize,
    float_state: FloatState,
    handshake: Option<Arc<Handshake>>,
}

impl Launch {
    #[inline(always)]
    fn run(mut self) {
        let caller: Caller = Caller::start(self.slot, self.float_state);
        let routine: Callback = Callback::Routine(self.routine);
        let argument = ptr::with_exposed_provenance_mut(self.argument);
        if let Some(worker) = caller.worker() {
            caller.slot.own.id.set(worker.forbid_cancellation());
        }
        if let Some(handshake) = self.handshake.take() {
            handshake.tell(true);
        }
        mem::forget(self);
        debug_assert_eq!(local().keeps.get(), 0);
        if crew().is_one_to_one {
            local().keep();
        }
        let forks_at_start = fork_count();
        // SAFETY: the program gave the two together.
        let result = unsafe { caller.call_back(routine, argument) };
        if fork_count() != forks_at_start {
            // This is the child of a `fork`. Returning would run the parent's other threads.
            end::exit(&mut Caller::save(local()), result);
        }
        finish(&caller, result);
    }
}

impl Drop for Launch {
    fn drop(&mut self) {
        match &self.handshake {
            Some(handshake) => handshake.tell(false),
            None => fatal(
                "a thread that was created could not get its stack; lower GREENFORK_STACK_SIZE, \
                 or raise vm.max_map_count or the limit on memory",
            ),
        }
    }
}

#[inline(always)]
pub(crate) fn create(
    caller: &mut Caller,
    handle: Out<Handle>,
    attributes: Option<&Attributes>,
    routine: Option<Routine>,
    argument: *mut c_void,
) -> Status {
    let routine = routine.ok_or(Errno::INVALID)?;
    let (is_detached, stack) = attributes.map_or(Ok((false, None)), Attributes::read)?;
    let library = library();
    take_signals(caller);
    if crew().is_one_to_one {
        crew::add_spare().map_err(|_| Errno::AGAIN)?;
    }
    let mut locked = Slot::take(&local().spares)?;
    let slot = locked.slot;
    attributes.inspect(|attributes| slot.own.stack_size.set(attributes.stack_size as u32));
    let may_fail =
        slot.index() >= *ASSURED_STACKS || stack.unwrap_or(library.stack).bytes() > LARGE_STACK;
    let handshake = may_fail.then(|| {
        Arc::new(Handshake {
            has_started: AtomicBool::new(false),
            is_known: Semaphore::new(0),
        })
    });
    let launch = Launch {
        slot,
        routine,
        argument: argument.expose_provenance(),
        float_state: caller.float_state,
        handshake: handshake.clone(),
    };
    // The new thread may read `handle`, so it is written before the spawn.
    let created = *handle.write(locked.handle());
    if is_detached {
        locked.state.join = JoinState::Detached;
    }
    locked.state.made_after = Some(fork_count());
    locked.state.thread = Some(library.pool.spawn(caller.worker(), stack, || launch.run()));
    drop(locked);
    if handshake.is_some_and(|handshake| !handshake.wait()) {
        if let Ok(locked) = Slot::find(created)
            && locked.state.join != JoinState::Joining
        {
            locked.release(&local().spares);
        }
        return Err(Errno::AGAIN);
    }
    Ok(())
}

/// A signal handler may call this, so it never switches. On a worker that is between threads, the
/// result is the last one to run there, or else a handle that no thread has.
#[unsafe(no_mangle)]
#[unsafe(link_section = "greenfork_text")]
pub(crate) extern "C" fn gf_self() -> Handle {
    let was_inside = set_inside(true);
    let known = local().thread.get();
    let slot = known.or_else(|| (!was_inside).then(register_thread));
    let handle = slot.map_or(Handle::MAX, |slot| slot.own.handle.get());
    set_inside(was_inside);
    handle
}
