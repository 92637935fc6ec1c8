//! The API of `rayon-core` 1.13, on greenfork.
//!
//! Two lines in the root manifest move rayon, and every crate that is built on it, onto green threads:
//!
//! ```toml
//! [patch.crates-io]
//! rayon-core = { git = "<greenfork's repository>" }
//! ```
//!
//! Each thread pool is a greenfork runtime with no time slices. So a worker goes on to another job
//! only where rayon's would, in a [`join`], at the end of a [`scope`], in a call to another pool or in
//! a yield, and also where a job waits for one of greenfork's own locks, channels or timers:
//!
//! ```
//! let pool = rayon_core::ThreadPoolBuilder::new().num_threads(1).build()?;
//! let ready = greenfork::sync::Semaphore::new(0);
//! pool.join(|| ready.acquire(), || ready.release());
//! # Ok::<(), rayon_core::ThreadPoolBuildError>(())
//! ```

#![warn(missing_docs, missing_debug_implementations, unreachable_pub)]

// The layers, from the bottom up. Each uses only those before it.
mod erased;
mod error;

mod job;

mod registry;

mod broadcast;
mod current;
mod join;
mod spawn;

mod scope;

mod pool;

mod builder;

mod configuration;

pub use broadcast::{BroadcastContext, broadcast, spawn_broadcast};
pub use builder::ThreadPoolBuilder;
#[allow(deprecated)]
pub use configuration::{Configuration, initialize};
pub use current::{
    Yield, current_num_threads, current_thread_has_pending_tasks, current_thread_index,
    max_num_threads, yield_local, yield_now,
};
pub use error::ThreadPoolBuildError;
pub use join::{FnContext, join, join_context};
pub use pool::ThreadPool;
pub use registry::ThreadBuilder;
pub use scope::{Scope, ScopeFifo, in_place_scope, in_place_scope_fifo, scope, scope_fifo};
pub use spawn::{spawn, spawn_fifo};
