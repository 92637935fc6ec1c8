//! Kernel-level synchronisation, which knows nothing of green threads.
//!
//! The rest of the crate takes its atomics, cells and locks from here, so that
//! `--cfg greenfork_loom` model-checks the very code that ships.

pub(crate) mod deque;
mod dice;
mod facade;
pub(crate) mod lease;
#[cfg(all(test, greenfork_loom))]
pub(crate) mod model;
mod semaphore;
mod spin;

pub(crate) use dice::Dice;
pub(crate) use facade::{Mutex, UnsafeCell, atomic, const_fn, thread_local, yield_now};
pub(crate) use semaphore::Semaphore;
pub(crate) use spin::{SpinGuard, SpinLock};
