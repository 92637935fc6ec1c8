//! Threads that may borrow.

use std::marker::PhantomData;
use std::panic::{self, AssertUnwindSafe, RefUnwindSafe};
use std::{fmt, io};

use super::launch::{expect_started, start};
use super::{Deadlock, JoinError, JoinHandle, Thread};
use crate::scheduler::{Observer, Options, cancel, cancel_all};
use crate::task::{Cancelled, Reason, Region, RegionKind, ScopeChildren};
use crate::wait::{Call, Visit};

/// Runs `f` with a [`Scope`], and waits for every thread spawned in it. Those threads may borrow
/// what outlives the call.
///
/// If the caller is cancelled, so are they.
///
/// ```
/// let mut halves = [vec![3, 1], vec![4, 2]];
/// greenfork::scope(|s| {
///     for half in &mut halves {
///         s.spawn(|| half.sort());
///     }
/// });
/// assert_eq!(halves, [[1, 3], [2, 4]]);
/// ```
///
/// # Panics
///
/// Once all the threads have ended, if `f` panicked, or if one that was not joined panicked or could
/// not start. Inside [`exclusive`](crate::exclusive), also if there was no worker to start one.
#[track_caller]
pub fn scope<'env, F, T>(f: F) -> T
where
    F: for<'scope> FnOnce(&'scope Scope<'scope, 'env>) -> T,
{
    let _visit = Visit::begin();
    let call = Call::enter();
    let scope = Scope {
        children: ScopeChildren::new(),
        scope: PhantomData,
        env: PhantomData,
    };
    let (mut failed, mut deadlock) = (Vec::new(), None);
    let run_and_join = |_: &Region| {
        // Catching, rather than a guard, means that the wait is never in mid-unwind.
        let result = panic::catch_unwind(AssertUnwindSafe(|| f(&scope)));
        if (result.as_ref()).is_err_and(|payload| payload.is::<Cancelled>()) {
            cancel_all(scope.children.cancel());
        }
        scope.children.join_all(
            |child| {
                if let Some(cycle) = call.join_to_the_end(child, Reason::Thread) {
                    deadlock = Some(cycle);
                }
            },
            |child| match child.life.is_unhandled() {
                // Another of the threads may yet join this one.
                true => failed.push(child),
                false => call.release(child),
            },
        );
        result
    };
    let kind: RegionKind = RegionKind::Scope((&scope.children).into());
    // SAFETY: `scope` outlives the call.
    let (result, is_cancelled) = unsafe { call.run_in_region(kind, run_and_join) };

    let value = result.unwrap_or_else(|payload| panic::resume_unwind(payload));
    if is_cancelled {
        call.unwind_if_cancelled();
    }
    if let Some(cycle) = deadlock {
        panic!("{}", Deadlock::new(cycle));
    }
    if let Some(child) = failed.iter().find(|child| child.life.is_unhandled()) {
        panic!(
            "a scoped thread panicked or could not start, and was not joined: {:?}",
            Thread::new(child.clone())
        );
    }
    value
}

/// Spawns threads that may borrow. See [`scope`].
pub struct Scope<'scope, 'env: 'scope> {
    children: ScopeChildren,
    /// Both lifetimes are invariant: if `'scope` could shrink, a thread could borrow from `f`.
    scope: PhantomData<&'scope mut &'scope ()>,
    env: PhantomData<&'env mut &'env ()>,
}

impl RefUnwindSafe for Scope<'_, '_> {}

impl<'scope> Scope<'scope, '_> {
    /// Spawns a green thread that the scope waits for, whatever becomes of the handle.
    ///
    /// # Panics
    ///
    /// If the global runtime is needed and cannot start.
    #[track_caller]
    pub fn spawn<F, T>(&'scope self, f: F) -> ScopedJoinHandle<'scope, T>
    where
        F: FnOnce() -> T + Send + 'scope,
        T: Send + 'scope,
    {
        expect_started(self.spawn_with(Options::default(), f))
    }

    /// [Cancels](Thread::cancel) every thread of the scope, and any that is spawned in it later.
    ///
    /// The caller of [`scope`] is not cancelled: it waits for them to unwind, and returns as usual. One
    /// of the threads may call this, and is then cancelled with the rest.
    ///
    /// ```
    /// use std::time::Duration;
    /// use greenfork::sync::OnceLock;
    ///
    /// let winner = OnceLock::new();
    /// greenfork::scope(|s| {
    ///     for (mirror, delay) in [("far", 3_600_000), ("near", 1)] {
    ///         let winner = &winner;
    ///         s.spawn(move || {
    ///             greenfork::sleep(Duration::from_millis(delay));
    ///             winner.get_or_init(|| mirror);
    ///             s.cancel();
    ///         });
    ///     }
    /// });
    /// assert_eq!(winner.into_inner(), Some("near"));
    /// ```
    pub fn cancel(&self) {
        let _call = Call::enter();
        cancel_all(self.children.cancel());
    }

    #[inline]
    #[track_caller]
    pub(crate) fn spawn_with<F, T>(
        &'scope self,
        options: Options,
        f: F,
    ) -> io::Result<ScopedJoinHandle<'scope, T>>
    where
        F: FnOnce() -> T + Send + 'scope,
        T: Send + 'scope,
    {
        let call = Call::enter_no_switch();
        // SAFETY: the thread is listed before anything can unwind, and the scope waits for it within
        // `'scope`. It drops its closure before it ends, and its result too if the handle is gone.
        let handle = unsafe {
            let thread = start::<F, T, false>(options, f)?;
            let observer = || call.worker()?.pool().config.observer.as_deref();
            let may_forget = || !observer().is_some_and(Observer::needs_every_join);
            self.children.adopt(thread.clone(), may_forget, |finished| {
                call.release(finished)
            });
            if self.children.is_cancelled() {
                cancel(&thread);
            }
            JoinHandle::new(thread)
        };
        Ok(ScopedJoinHandle {
            handle,
            scope: PhantomData,
        })
    }
}

impl fmt::Debug for Scope<'_, '_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scope").finish_non_exhaustive()
    }
}

/// Owns the result of a scoped thread.
pub struct ScopedJoinHandle<'scope, T> {
    handle: JoinHandle<T>,
    scope: PhantomData<&'scope ()>,
}

impl<T> ScopedJoinHandle<'_, T> {
    /// As [`JoinHandle::join`]. A panic that is returned here is not raised again by the scope.
    ///
    /// # Errors
    ///
    /// As [`JoinHandle::join`].
    #[inline]
    pub fn join(self) -> Result<T, JoinError> {
        self.handle.join()
    }

    /// As [`JoinHandle::is_finished`].
    pub fn is_finished(&self) -> bool {
        self.handle.is_finished()
    }

    /// The thread.
    pub fn thread(&self) -> &Thread {
        self.handle.thread()
    }

    /// Asks the thread to stop. See [`Thread::cancel`].
    pub fn cancel(&self) {
        self.handle.cancel();
    }
}

impl<T> fmt::Debug for ScopedJoinHandle<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ScopedJoinHandle")
            .field(self.thread())
            .finish()
    }
}
