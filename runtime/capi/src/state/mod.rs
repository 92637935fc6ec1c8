//! What is kept for each thread and each kernel thread. Nothing here switches threads.

mod carrier;
mod cpu;
pub(crate) mod ctype;
mod float;
pub(crate) mod keys;
mod local;
pub(crate) mod numbers;
mod own;
mod pacing;
mod slot;
mod timer;

pub(crate) use carrier::Carrier;
pub(crate) use float::FloatState;
pub(crate) use local::{Interruptible, Local, Saved, local, set_inside};
pub(crate) use own::{Ending, Exception};
pub(crate) use slot::{JoinState, Locked, Slot};

/// `gf_thread_t`. It is never zero.
pub(crate) type Handle = u64;
