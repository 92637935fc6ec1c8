//! A reference to a thread, green or not, and the cycle of threads that a wait for one can close.

use std::error::Error;
use std::fmt;
use std::mem::ManuallyDrop;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::time::Duration;

use super::{Priority, ThreadId};
use crate::scheduler::{alert, cancel};
use crate::task::{Alerts, Task};
use crate::wait::{Call, Cycle, Moment};

/// A reference to a thread, from [`current`](super::current) or from its join handle.
#[derive(Clone)]
pub struct Thread(ManuallyDrop<Task>);

impl UnwindSafe for Thread {}
impl RefUnwindSafe for Thread {}

impl Thread {
    #[inline(always)]
    pub(crate) fn new(task: Task) -> Self {
        Self(ManuallyDrop::new(task))
    }

    #[inline(always)]
    pub(crate) fn task(&self) -> &Task {
        &self.0
    }

    /// The thread's id.
    pub fn id(&self) -> ThreadId {
        ThreadId::new(self.0.id())
    }

    /// The name that the thread was spawned with.
    pub fn name(&self) -> Option<&str> {
        self.0.name()
    }

    /// The thread's priority.
    pub fn priority(&self) -> Priority {
        self.0.status.priority()
    }

    /// Whether the thread has ended, so that waiting for it would not block.
    pub fn is_finished(&self) -> bool {
        // A loop that polls this must not keep the thread from running.
        let _call = Call::enter();
        self.0.life.is_done()
    }

    /// Gives the thread its token, which ends its current or its next [`park`](super::park).
    pub fn unpark(&self) {
        let _call = Call::enter();
        alert(&self.0, Alerts::TOKEN);
    }

    /// Asks the thread to stop, and returns at once.
    ///
    /// The thread unwinds from its current wait, or at its next call that may wait, yield, `join` or
    /// [`checkpoint`](super::checkpoint). Destructors run, and its `join` branches and scoped
    /// children are cancelled with it. A thread that has not started never does. Catching the unwind
    /// does not undo the cancellation: the next such call unwinds again.
    ///
    /// Nothing unwinds under `panic = "abort"`, nor if the thread is a plain OS thread. There the thread goes on,
    /// and can ask [`is_cancelled`](super::is_cancelled).
    ///
    /// ```
    /// let handle = greenfork::spawn(|| loop {
    ///     greenfork::thread::park();
    /// });
    /// handle.thread().cancel();
    /// assert!(handle.join().unwrap_err().is_cancelled());
    /// ```
    pub fn cancel(&self) {
        let _call = Call::enter();
        cancel(&self.0);
    }

    /// Waits until the thread has ended. Any number of threads may do so.
    ///
    /// # Errors
    ///
    /// If the thread is waiting for the caller, directly or through others.
    pub fn wait(&self) -> Result<(), Deadlock> {
        // SAFETY: no handle is claimed.
        unsafe { Call::enter_cancellable().join(&self.0, false) }.map_err(Deadlock::new)
    }

    /// Waits for at most `timeout`, and tells whether the thread has ended. If not, it goes on.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let handle = greenfork::spawn(greenfork::thread::park);
    /// assert!(!handle.thread().wait_timeout(Duration::from_millis(1)));
    /// handle.thread().unpark();
    /// assert!(handle.thread().wait_timeout(Duration::from_secs(3600)));
    /// ```
    ///
    /// # Panics
    ///
    /// If `timeout` is too long ever to run out, and [`wait`](Self::wait) would fail.
    #[must_use]
    #[track_caller]
    pub fn wait_timeout(&self, timeout: Duration) -> bool {
        let call = Call::enter_cancellable();
        let deadline = call.deadline_after(timeout);
        if deadline != Moment::NEVER {
            return call.join_until(&self.0, deadline);
        }
        if let Err(deadlock) = self.wait() {
            panic!("{deadlock}");
        }
        true
    }
}

impl Drop for Thread {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: the field is not used again.
        Call::enter_no_switch().release(unsafe { ManuallyDrop::take(&mut self.0) });
    }
}

impl fmt::Debug for Thread {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Thread")
            .field("id", &self.id())
            .field("name", &self.name())
            .finish_non_exhaustive()
    }
}

/// A wait was refused because it would have closed a cycle of waits.
#[derive(Clone, Debug)]
pub struct Deadlock {
    cycle: Vec<Thread>,
}

impl Deadlock {
    #[cold]
    pub(crate) fn new(cycle: Cycle) -> Self {
        Self {
            cycle: cycle.0.into_iter().map(Thread::new).collect(),
        }
    }

    /// The threads of the cycle, from the one that got this error. Each waits for the next, and the
    /// last for the first.
    pub fn cycle(&self) -> &[Thread] {
        &self.cycle
    }
}

impl fmt::Display for Deadlock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let links = ["deadlock:", " waits for"]
            .into_iter()
            .chain(std::iter::repeat(", which waits for"));
        for (thread, link) in self.cycle.iter().chain(self.cycle.first()).zip(links) {
            write!(f, "{link} thread {}", thread.id())?;
            if let Some(name) = thread.name() {
                write!(f, " {name:?}")?;
            }
        }
        Ok(())
    }
}

impl Error for Deadlock {}
