//! Green threads, in the shape of [`std::thread`].
//!
//! Everything here also works on a plain OS thread, which blocks where a green one is suspended.

mod builder;
mod current;
mod delegate;
mod error;
mod future;
mod handle;
mod identity;
mod launch;
#[cfg(all(test, greenfork_loom))]
mod model;
mod scope;

pub use builder::{Builder, spawn};
pub use current::{checkpoint, current, exit, is_cancelled, park, park_timeout, sleep, yield_now};
pub(crate) use delegate::delegate;
pub use error::JoinError;
pub use future::{JoinFuture, block_on};
pub use handle::JoinHandle;
pub use identity::{Deadlock, Thread};
pub(crate) use launch::{enter_pool, global_pool, run_on, run_on_worker, spawn_on};
pub use scope::{Scope, ScopedJoinHandle, scope};

pub use crate::scheduler::ThreadId;
pub use crate::task::Priority;
