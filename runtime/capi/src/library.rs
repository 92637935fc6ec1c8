//! The one runtime of the process, which starts at the first call.

use std::ffi::c_int;
use std::ptr;
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32, Ordering};
use std::sync::{Mutex, Once};

use runtime::internals::c::{Embedder, Pool, Stack};

use crate::base::kernel_thread::{self, Mask};
use crate::base::{Config, Errno, fatal, lock};
use crate::crew::{self, Crew};
use crate::state::{ctype, local};
use crate::{mode, preempt};

pub(crate) struct Library {
    pub(crate) pool: Pool,
    /// The stack size of a thread that asks for none.
    pub(crate) stack: Stack,
    /// The system's handle for the kernel thread that started the runtime.
    pub(crate) starter: libc::pthread_t,
}

static LIBRARY: AtomicPtr<Library> = AtomicPtr::new(ptr::null_mut());
/// Held while the runtime starts.
static CONFIG: Mutex<Config> = Mutex::new(Config::UNSET);
/// Whether this process has the kernel thread that makes deferred `sem_post` calls.
pub(crate) static HAS_POST_THREAD: AtomicBool = AtomicBool::new(false);
static FORK_COUNT: AtomicU32 = AtomicU32::new(0);

/// How many `fork`s lie between this process and the one that first started a runtime.
#[inline(always)]
pub(crate) fn fork_count() -> u32 {
    FORK_COUNT.load(Ordering::Relaxed)
}

#[inline(always)]
pub(crate) fn started() -> Option<&'static Library> {
    // SAFETY: the pointer is null, or from a box that is never freed.
    unsafe { LIBRARY.load(Ordering::Acquire).as_ref() }
}

#[inline(always)]
pub(crate) fn library() -> &'static Library {
    started().unwrap_or_else(start)
}

#[cold]
fn start() -> &'static Library {
    let config = lock(&CONFIG);
    if let Some(library) = started() {
        return library;
    }
    let settings = config.resolve().unwrap_or_else(|problem| fatal(problem));
    static AT_FORK: Once = Once::new();
    // SAFETY: the handler only stores to atomics and to the caller's own state.
    AT_FORK.call_once(|| _ = unsafe { libc::pthread_atfork(None, None, Some(reset_after_fork)) });
    let is_one_to_one = mode::decide_for_green_threads();
    let embedder = Embedder {
        hand_over: crew::hand_over,
        on_tick: preempt::on_tick,
    };
    preempt::map_code();
    let (signal, mask) = (preempt::signal(), Mask::block_all());
    // SAFETY: the library reads its own thread-local afresh after each switch, and carries `errno`
    // along. If the program has thread-locals, each thread keeps its kernel thread.
    let pool = unsafe { Pool::start(settings.builder, settings.newcomers_first, embedder) };
    let (pool, workers) = pool.unwrap_or_else(|problem| fatal(problem));
    let carriers_mask = signal.map_or(mask, |signal| mask.allowing(signal));
    Crew::install(&workers, carriers_mask, is_one_to_one);
    local().prepare(!is_one_to_one);
    // Only `main` will do as the adopted thread, as its kernel thread must never end.
    let (adopter, others) = workers.split_at(kernel_thread::is_main().into());
    // SAFETY: each worker is new, and goes to one carrier. `main` moves only as any other thread does.
    unsafe {
        others.iter().for_each(|worker| crew::send_to_spare(worker));
        for worker in adopter {
            crew::attach(worker);
            (worker.adopt_caller(crew::carry_on_main)).unwrap_or_else(|problem| fatal(problem));
        }
    }
    let is_adopted = !adopter.is_empty();
    if is_adopted && !is_one_to_one && !mode::has_gone_to_system() {
        ctype::share_tables();
    }
    Mask::apply(if is_adopted { carriers_mask } else { mask });
    let library = Box::leak(Box::new(Library {
        pool,
        stack: settings.stack,
        // SAFETY: it has no preconditions.
        starter: unsafe { libc::pthread_self() },
    }));
    LIBRARY.store(library, Ordering::Release);
    library
}

/// The child of a `fork` has no workers, so its next call starts a runtime of its own.
extern "C" fn reset_after_fork() {
    static ORPHANED: AtomicPtr<Library> = AtomicPtr::new(ptr::null_mut());
    // The parent's runtime stays reachable, or leak checkers would report it.
    let orphan = LIBRARY.swap(ptr::null_mut(), Ordering::Relaxed);
    ORPHANED.store(orphan, Ordering::Relaxed);
    FORK_COUNT.fetch_add(1, Ordering::Relaxed);
    let local = local();
    local.worker.set(None);
    local.carrier.lease.renew();
    if let Some(slot) = local.thread.get() {
        // SAFETY: this is that thread, in the child.
        unsafe { slot.unlock_after_fork() };
    }
    let survivor = local.thread.take().or(local.before_fork.get());
    local.before_fork.set(survivor);
    HAS_POST_THREAD.store(false, Ordering::Relaxed);
}

/// This call is not to start the runtime, so it does not cross the boundary. It takes a lock only
/// while nothing can preempt it.
#[unsafe(no_mangle)]
extern "C" fn gf_configure(config: Option<&Config>) -> c_int {
    let Some(config) = config.filter(|config| config.check().is_ok()) else {
        return Errno::INVALID.0;
    };
    if started().is_none() {
        let mut current = lock(&CONFIG);
        if started().is_none() {
            *current = *config;
            return 0;
        }
    }
    Errno::BUSY.0
}
