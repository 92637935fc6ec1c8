//! Finding the worker of the calling kernel thread.
//!
//! A compiler may reuse the address of a thread-local across a call, and so across a suspension. If
//! the thread has migrated meanwhile, inlined code reads the variable *of another worker*. So:
//!
//! - `fixed` is read inline. It is null on every worker of a pool that migrates, which makes a stale
//!   address harmless: the answer is the same, and a worker's thread-locals outlive its threads.
//! - The rest are read only in functions that are never inlined, which work the address out afresh.
//!
//! On a plain OS thread, `fixed` is set while that is a [caller](super::caller).
//!
//! Clearing `fixed` and `open` is also how a preemptible region, a simulation and an observer send
//! every runtime call out of line, at no cost to anyone else.

use std::cell::Cell;
use std::mem::DropGuard;
use std::ptr;
use std::sync::atomic::{Ordering, compiler_fence};

use super::pool::{Pool, Remote};

/// The worker that a kernel thread is, if any.
#[derive(Clone, Copy)]
pub(crate) struct Binding {
    /// This layer does not know its type.
    pub(super) worker: *const (),
    pub(super) pool: *const Pool,
    pub(super) index: usize,
    /// Whether runtime calls may take their inlined ways.
    pub(super) is_open: bool,
}

const UNBOUND: Binding = Binding {
    worker: ptr::null(),
    pool: ptr::null(),
    index: 0,
    is_open: false,
};

struct Context {
    fixed: Cell<*const Remote>,
    /// As `fixed`, whether or not the pool migrates.
    open: Cell<*const Remote>,
    binding: Cell<Binding>,
    /// Whether a timer signal may switch out the code that is running.
    preemptible: Cell<bool>,
    /// The pool on whose behalf this OS thread is working.
    client: Cell<*const Pool>,
}

thread_local! {
    static CONTEXT: Context = const {
        Context {
            fixed: Cell::new(ptr::null()),
            open: Cell::new(ptr::null()),
            binding: Cell::new(UNBOUND),
            preemptible: Cell::new(false),
            client: Cell::new(ptr::null()),
        }
    };
}

impl Context {
    fn pool(&self) -> Option<&Pool> {
        // SAFETY: an installed worker keeps its pool.
        unsafe { self.binding.get().pool.as_ref() }
    }

    /// The flag is set last and cleared first, so that no signal acts on a change half made.
    #[cold]
    fn change_preemptible(&self, preemptible: bool) {
        self.preemptible.set(false);
        compiler_fence(Ordering::SeqCst);
        if let Some(pool) = self.pool() {
            let index = self.binding.get().index;
            pool.remotes[index]
                .interrupter
                .allow(preemptible, || pool.ticker.start(index));
        }
        compiler_fence(Ordering::SeqCst);
        self.preemptible.set(preemptible);
        compiler_fence(Ordering::SeqCst);
        self.update_remotes();
    }

    /// Writes `fixed` only to change it, as other workers may be reading a null one.
    fn update_remotes(&self) {
        let Binding { index, is_open, .. } = self.binding.get();
        let open = self.pool().filter(|_| is_open && !self.preemptible.get());
        let remote_in =
            |pool: Option<&Pool>| pool.map_or(ptr::null(), |pool| &raw const pool.remotes[index]);
        self.open.set(remote_in(open));
        let fixed = remote_in(open.filter(|pool| !pool.config.migrate));
        if self.fixed.get() != fixed {
            self.fixed.set(fixed);
        }
    }
}

/// The calling green thread's worker, if calls may be inlined and it stays the same for the life of
/// that thread, to which the result is confined. On a caller, it is that caller's own.
#[inline(always)]
pub(crate) fn fixed<'thread>() -> Option<&'thread Remote> {
    // SAFETY: the pointer is null, or into the pool of an installed worker, or a caller's, which is never freed.
    CONTEXT.with(|context| unsafe { context.fixed.get().as_ref() })
}

/// The calling green thread's worker, if calls may be inlined. Ask again after anything that may
/// suspend.
#[inline(always)]
pub(crate) fn open<'thread>() -> Option<&'thread Remote> {
    #[cold]
    #[inline(never)]
    fn look_up<'thread>() -> Option<&'thread Remote> {
        // The compiler must not take this function for a pure one, and merge two calls.
        compiler_fence(Ordering::SeqCst);
        // SAFETY: the pointer is null, or into the pool of an installed worker.
        CONTEXT.with(|context| unsafe { context.open.get().as_ref() })
    }
    fixed().or_else(look_up)
}

/// Makes `remote` the result of [`fixed`] on this plain OS thread, or with null, nothing.
///
/// # Safety
/// `remote` is a caller's, has neither a worker nor a running thread, and stays in place until it is replaced.
#[inline]
pub(super) unsafe fn set_caller(remote: *const Remote) {
    CONTEXT.with(|context| context.fixed.set(remote));
}

/// Whether this is a plain OS thread inside a parallel call that it runs itself.
#[inline]
pub(crate) fn is_caller() -> bool {
    fixed().is_some_and(|remote| remote.worker().is_null())
}

/// The address of the installed worker, or null.
#[inline(always)]
pub(super) fn worker() -> *const () {
    #[inline(never)]
    fn look_up() -> *const () {
        // SAFETY: this function is never inlined, and does not suspend.
        unsafe { worker_here() }
    }
    fixed().map_or_else(look_up, Remote::worker)
}

/// As [`worker`].
///
/// # Safety
/// This is the first thing that a function does which is never inlined.
#[inline(always)]
pub(super) unsafe fn worker_here() -> *const () {
    // The compiler must not take the caller for a pure function, and merge two calls.
    compiler_fence(Ordering::SeqCst);
    CONTEXT.with(|context| context.binding.get().worker)
}

/// Makes `binding` this kernel thread's, and returns the one that was.
///
/// # Safety
/// Its worker stays in place on this kernel thread until it is replaced.
#[inline(never)]
pub(super) unsafe fn install(binding: Binding) -> Binding {
    CONTEXT.with(|context| {
        let previous = context.binding.replace(binding);
        // A caller has no worker before or after, and keeps its forks.
        if !is_caller() {
            context.update_remotes();
        }
        previous
    })
}

/// Makes this a plain OS thread, and returns the worker that it was.
pub(crate) fn uninstall() -> Binding {
    // SAFETY: there is no worker to keep in place.
    unsafe { install(UNBOUND) }
}

/// Calls `call` as if this were a plain OS thread.
pub(crate) fn as_external<R>(call: impl FnOnce() -> R) -> R {
    let _restore = DropGuard::new(uninstall(), |previous: Binding| {
        // SAFETY: it was installed here, and its frames are still below this one.
        _ = unsafe { install(previous) }
    });
    call()
}

/// Runs `work` on a plain OS thread, for a thread of `pool` that waits for it.
pub(crate) fn on_behalf_of<R>(pool: &Pool, work: impl FnOnce() -> R) -> R {
    let previous = CONTEXT.with(|context| context.client.replace(pool));
    let _restore = DropGuard::new(previous, |previous| {
        CONTEXT.with(|context| context.client.set(previous))
    });
    work()
}

/// Whether the caller is a green thread of `pool`, or is working for one.
#[inline(never)]
pub(crate) fn serves(pool: &Pool) -> bool {
    CONTEXT.with(|context| {
        [context.client.get(), context.binding.get().pool].contains(&ptr::from_ref(pool))
    })
}

/// Says whether a timer signal may switch out what runs next, and returns the previous answer.
///
/// It is false whenever a thread is suspended, so switches need not save it. Threads that a signal
/// switches out resume where they were, so this function cannot lose its thread-local midway.
#[inline(never)]
pub(crate) fn set_preemptible(preemptible: bool) -> bool {
    compiler_fence(Ordering::SeqCst);
    let previous = CONTEXT.with(|context| {
        let previous = context.preemptible.get();
        if previous != preemptible {
            context.change_preemptible(preemptible);
        }
        previous
    });
    compiler_fence(Ordering::SeqCst);
    previous
}
