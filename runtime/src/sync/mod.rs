//! Locks and other ways for threads to wait for each other.
//!
//! A green thread that waits here gives up its worker, and a plain OS thread blocks. One object may
//! be shared by both kinds, and by any number of runtimes. A lock may be held across a yield, a
//! [`join`](crate::join) or any other wait, and is not poisoned by a panic.
//!
//! Every call that may wait is a cancellation point: a [cancelled](crate::Thread::cancel) thread
//! unwinds from it, on entry or while it waits. A wait that is cancelled or times out takes nothing
//! with it, so no lock, permit or notification is lost.
//!
//! Formatting is no such call: it never switches threads, runs a signal handler or unwinds, unless
//! the formatting of the data inside does.

mod barrier;
pub mod channel;
mod condvar;
mod guard;
mod lazy;
mod mutex;
mod once;
pub(crate) mod raw;
mod rwlock;
mod scratch;
mod semaphore;

pub use barrier::{Barrier, BarrierWaitResult};
pub use condvar::{Condvar, WaitTimeoutResult};
pub use lazy::LazyLock;
pub use mutex::{MappedMutexGuard, Mutex, MutexGuard};
pub use once::OnceLock;
pub use rwlock::{
    MappedRwLockReadGuard, MappedRwLockWriteGuard, RwLock, RwLockReadGuard, RwLockWriteGuard,
};
pub use scratch::{Scratch, ScratchGuard};
pub use semaphore::{Permit, Semaphore};
