//! Starting the runtime's kernel threads.
//!
//! They are the standard library's, except in the child of a `fork`. Those take a process-wide lock as
//! they start and end, which the child may have inherited held.

#[cfg(unix)]
mod posix;

use std::ops::Range;
use std::{io, thread};

use super::cpu;

/// The right to join a kernel thread. Dropping it detaches the thread.
pub(crate) enum KernelThread {
    Standard(thread::JoinHandle<()>),
    #[cfg(unix)]
    Posix(posix::Thread),
}

impl KernelThread {
    /// Starts a thread that does not keep the caller's [`pin`](cpu::pin).
    pub(crate) fn spawn(name: String, body: impl FnOnce() + Send + 'static) -> io::Result<Self> {
        let body = cpu::unpinned(body);
        #[cfg(unix)]
        if super::process_fork::generation() > 0 {
            return posix::Thread::spawn(name, Box::new(body)).map(Self::Posix);
        }
        let builder = thread::Builder::new().name(name);
        builder.spawn(body).map(Self::Standard)
    }

    pub(crate) fn is_caller(&self) -> bool {
        match self {
            Self::Standard(handle) => handle.thread().id() == thread::current().id(),
            #[cfg(unix)]
            Self::Posix(thread) => thread.is_caller(),
        }
    }

    pub(crate) fn join(self) -> thread::Result<()> {
        match self {
            Self::Standard(handle) => handle.join(),
            #[cfg(unix)]
            Self::Posix(thread) => {
                thread.join();
                Ok(())
            }
        }
    }
}

/// The addresses of the calling thread's stack, if the system tells them.
pub(crate) fn get_stack_bounds() -> Option<Range<usize>> {
    cfg_select! {
        target_os = "linux" => posix::get_stack_bounds(),
        _ => None,
    }
}
