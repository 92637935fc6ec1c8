//! The part of a kernel thread's state that others use, to give it a worker or to take that away.

use std::cell::UnsafeCell;
use std::mem::MaybeUninit;
use std::sync::atomic::{AtomicU32, AtomicU64};

use runtime::internals::c::{Lease, LeftBehind, Worker};

use super::timer::Timer;
use crate::base::Mailbox;

/// All-zero bytes are a valid one.
#[repr(C)]
pub(crate) struct Carrier {
    /// On its worker. It is in use while the runtime is running here, rather than the program.
    pub(crate) lease: Lease,
    /// One more than the worker's count of switches, if its thread will not come out of a library.
    pub(crate) overstay: AtomicU64,
    /// How deep its thread is in `gf_preempt_disable`, where it keeps the worker even if it blocks.
    pub(crate) exclusions: AtomicU32,
    pub(crate) timer: Timer,
    /// Where it waits for a worker.
    pub(crate) mailbox: Mailbox<Worker>,
    /// Its thread, from when the lease is taken until it is renewed.
    pub(crate) left_behind: UnsafeCell<MaybeUninit<LeftBehind>>,
}

// SAFETY: `left_behind` is written by whoever takes the lease, and read by the carrier once it has
// learnt of that, under the same lock. The rest is atomics and a semaphore.
unsafe impl Sync for Carrier {}

impl Carrier {
    /// What the runtime knows it by.
    pub(crate) fn name(&self) -> *const () {
        std::ptr::from_ref(self).cast()
    }
}
