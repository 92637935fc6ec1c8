//! Spawning, with and without options.

use std::io;

use super::launch::{expect_started, start};
use super::{JoinHandle, Priority, Scope, ScopedJoinHandle};
use crate::fiber::StackSize;
use crate::scheduler::Options;

/// Spawns a green thread, on the caller's runtime or else on the global one.
///
/// This makes one small record. The thread gets its stack when it first runs, and from then on stays
/// on one worker. Dropping the handle detaches the thread.
///
/// ```
/// let handle = greenfork::spawn(|| 6 * 7);
/// assert_eq!(handle.join().unwrap(), 42);
/// ```
///
/// # Panics
///
/// If the global runtime is needed and cannot start. [`Builder::spawn`] returns that as an error.
#[inline]
#[track_caller]
pub fn spawn<F, T>(f: F) -> JoinHandle<T>
where
    F: FnOnce() -> T + Send + 'static,
    T: Send + 'static,
{
    expect_started(spawn_with(Options::default(), f))
}

#[inline(always)]
#[track_caller]
fn spawn_with<F, T>(options: Options, f: F) -> io::Result<JoinHandle<T>>
where
    F: FnOnce() -> T + Send + 'static,
    T: Send + 'static,
{
    // SAFETY: nothing is borrowed, and the thread returns a `T`.
    unsafe { Ok(JoinHandle::new(start::<F, T, true>(options, f)?)) }
}

/// Sets the name, stack size, priority and worker of a new thread.
///
/// ```
/// use greenfork::thread::{self, Priority};
///
/// let handle = thread::Builder::new()
///     .name("indexer")
///     .stack_size(256 * 1024)
///     .priority(Priority::Low)
///     .spawn(|| thread::current().name().map(str::len))?;
/// assert_eq!(handle.join().unwrap(), Some(7));
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use = "a builder does nothing until it spawns"]
pub struct Builder {
    name: Option<String>,
    stack_size: Option<usize>,
    priority: Option<Priority>,
    worker: Option<usize>,
}

impl Builder {
    /// An unnamed thread, with its runtime's stack size and its spawner's priority.
    pub fn new() -> Self {
        Self::default()
    }

    /// Names the thread, for dumps, errors and the report of a stack overflow.
    pub fn name(self, name: impl Into<String>) -> Self {
        Self {
            name: Some(name.into()),
            ..self
        }
    }

    /// Sets the size of the stack, up to 1 GiB. Sizes under 64 KiB are rounded up. Only the pages
    /// that the thread touches use memory.
    pub fn stack_size(self, bytes: usize) -> Self {
        Self {
            stack_size: Some(bytes),
            ..self
        }
    }

    /// Sets the priority of the thread, and so of its children.
    pub fn priority(self, priority: Priority) -> Self {
        Self {
            priority: Some(priority),
            ..self
        }
    }

    /// Has the thread start on the worker with that index, from 0, and stay there. It waits for that
    /// worker even while others are idle.
    ///
    /// Use it to keep long-lived heavy threads apart, or threads that only talk to each other together.
    ///
    /// ```
    /// let runtime = greenfork::Runtime::builder().workers(2).build()?;
    /// let builder = greenfork::thread::Builder::new().on_worker(1);
    /// let handle = runtime.handle().spawn_with(builder, greenfork::current_worker)?;
    /// assert_eq!(handle.join().unwrap(), Some(1));
    /// # Ok::<(), std::io::Error>(())
    /// ```
    pub fn on_worker(self, index: usize) -> Self {
        Self {
            worker: Some(index),
            ..self
        }
    }

    /// As [`spawn`].
    ///
    /// # Errors
    ///
    /// If the stack size is out of range, there is no such worker, or the global runtime is needed and
    /// cannot start. Stacks are taken late, so a lack of memory for one is reported by [`JoinHandle::join`].
    #[track_caller]
    pub fn spawn<F, T>(self, f: F) -> io::Result<JoinHandle<T>>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        spawn_with(self.into_options()?, f)
    }

    /// As [`Scope::spawn`].
    ///
    /// # Errors
    ///
    /// As [`Builder::spawn`].
    #[track_caller]
    pub fn spawn_scoped<'scope, F, T>(
        self,
        scope: &'scope Scope<'scope, '_>,
        f: F,
    ) -> io::Result<ScopedJoinHandle<'scope, T>>
    where
        F: FnOnce() -> T + Send + 'scope,
        T: Send + 'scope,
    {
        scope.spawn_with(self.into_options()?, f)
    }

    pub(crate) fn into_options(self) -> io::Result<Options> {
        Ok(Options {
            name: self.name.map(String::into_boxed_str),
            stack_size: self.stack_size.map(StackSize::new).transpose()?,
            priority: self.priority,
            worker: self.worker,
            ..Options::default()
        })
    }
}
