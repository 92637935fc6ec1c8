//! The right to a thread's result.

use std::fmt;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::ptr;

use super::{Deadlock, JoinError, Thread};
use crate::scheduler::Worker;
use crate::task::Task;
use crate::wait::Call;

/// Owns the result of a green thread. Dropping it detaches the thread, which runs on.
///
/// Async code can `.await` it.
pub struct JoinHandle<T> {
    thread: Thread,
    /// Invariant, because the thread too may be the one to drop the `T`.
    result: PhantomData<(T, fn(T))>,
}

// SAFETY: a shared handle gives no access to the result.
unsafe impl<T: Send> Sync for JoinHandle<T> {}
impl<T> Unpin for JoinHandle<T> {}
impl<T> UnwindSafe for JoinHandle<T> {}
impl<T> RefUnwindSafe for JoinHandle<T> {}

impl<T> JoinHandle<T> {
    /// # Safety
    /// `thread` is the handle's reference to a thread that returns a `T`.
    #[inline(always)]
    pub(crate) unsafe fn new(thread: Task) -> Self {
        Self {
            thread: Thread::new(thread),
            result: PhantomData,
        }
    }

    /// Waits for the thread to end, and returns its result. A thread that has not started is run at
    /// once, on the caller's worker.
    ///
    /// # Errors
    ///
    /// If the thread panicked, was cancelled or could not start. Also if it is waiting for the
    /// caller, directly or through others, in which case it is detached.
    #[inline(always)]
    pub fn join(self) -> Result<T, JoinError> {
        // SAFETY: this is the handle. Running a child does not move the caller to another worker.
        unsafe {
            match Worker::of_caller_if_fast() {
                Some((worker, fast)) if worker.run_child_fast(fast, self.thread.task()) => {
                    self.into_result(|thread| worker.release(thread))
                }
                _ => self.join_slowly(),
            }
        }
    }

    #[cold]
    #[inline(never)]
    fn join_slowly(self) -> Result<T, JoinError> {
        let call = Call::enter_cancellable();
        // SAFETY: this is the handle, and once the wait succeeds the thread has ended.
        unsafe {
            match call.join(self.thread.task(), true) {
                Ok(()) => self.into_result(|thread| call.release(thread)),
                Err(cycle) => Err(JoinError::from_deadlock(Deadlock::new(cycle))),
            }
        }
    }

    /// # Safety
    /// The thread has ended.
    #[inline(always)]
    pub(super) unsafe fn into_result(self, release: impl FnOnce(Task)) -> Result<T, JoinError> {
        // SAFETY: the handle is not dropped, so its reference and the outcome are each taken once.
        let (outcome, thread) = unsafe {
            let thread = ptr::read(ManuallyDrop::new(self).thread.task());
            (thread.take_outcome::<T>(), thread)
        };
        release(thread);
        outcome.map_err(JoinError::from_failure)
    }

    /// Whether the thread has ended, so that [`join`](Self::join) would not block.
    pub fn is_finished(&self) -> bool {
        self.thread.is_finished()
    }

    /// The thread.
    pub fn thread(&self) -> &Thread {
        &self.thread
    }

    /// Asks the thread to stop. See [`Thread::cancel`].
    pub fn cancel(&self) {
        self.thread.cancel();
    }
}

impl<T> Drop for JoinHandle<T> {
    fn drop(&mut self) {
        let _call = Call::enter_no_switch();
        // SAFETY: this is the handle, and taking the outcome would have skipped this destructor.
        drop(unsafe { self.thread.task().detach::<T>() });
    }
}

impl<T> fmt::Debug for JoinHandle<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("JoinHandle").field(&self.thread).finish()
    }
}
