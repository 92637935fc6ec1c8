//! An M:N work-stealing runtime: a fixed pool of kernel threads runs any number of green threads.
//!
//! - [`join`] forks for about the price of a function call, so divide-and-conquer code needs no
//!   cut-off.
//! - Green threads can block anywhere, inside a `join` too, and give up their worker when they do.
//! - Threads need no `unsafe`, since one that has started stays on its kernel thread.
//!
//! ```
//! fn fibonacci(n: u32) -> u64 {
//!     if n < 2 {
//!         return n.into();
//!     }
//!     let (a, b) = greenfork::join(|| fibonacci(n - 1), || fibonacci(n - 2));
//!     a + b
//! }
//!
//! let handle = greenfork::spawn(|| fibonacci(20));
//! assert_eq!(handle.join().unwrap(), 6765);
//! ```
//!
//! Free functions use the calling green thread's [`Runtime`], or else a global one that starts on
//! first use. A plain OS thread runs its own [`join`] or loop, with the help of the workers. Whatever suspends a green
//! thread blocks it.
//!
//! # Sharing a kernel thread
//!
//! A green thread may be switched out at any call into this crate but formatting, and the threads of
//! one worker share its `thread_local!`s. So across such a call, hold no `std` lock and no borrow of a
//! thread-local: use [`sync`] and [`green_local!`] instead.
//!
//! **A switch inside another crate's scoped thread-local is the one way to undefined behaviour with no
//! `unsafe` of your own.** `scoped-tls` and pyo3's attachment rely on a kernel thread's frames
//! ending in order, which no library that switches stacks can promise. `stacker`, an entered `tracing` span or
//! tokio runtime merely goes wrong. The cure for all of these is [`exclusive`], in which nothing else
//! runs on the kernel thread, and [`join`] and [`par`] still use the other workers:
//!
//! ```
//! let total = std::sync::Mutex::new(0);
//! greenfork::exclusive(|| {
//!     let mut total = total.lock().unwrap();
//!     *total += greenfork::par::map_reduce(0..100, || 0, |i| i, |a, b| a + b);
//! });
//! ```

#![warn(missing_docs, missing_debug_implementations, unreachable_pub)]

// The layers, from the bottom up. Each uses only those before it.
mod sys;

mod primitive;

mod fiber;

mod deadlock;

mod task;

mod scheduler;

mod wait;

pub mod thread;

pub mod sync;

mod blocking;
mod local;

pub mod signal;

mod alarm;

mod exclusive;
mod join;
mod preempt;
mod runtime;
mod timeout;
mod uncancellable;

pub mod par;

pub mod measure;
pub mod sim;
#[cfg(feature = "trace")]
pub mod trace;

#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals;

pub use blocking::blocking;
pub use exclusive::exclusive;
pub use join::join;
pub use local::{AccessError, LocalKey};
pub use preempt::{is_preemption_supported, preemptible};
pub use runtime::{Builder, Handle, Runtime, Stalled, Stats, current_worker, worker_count};
pub use scheduler::{Dump, Policy, ThreadInfo, ThreadState};
pub use thread::{
    Deadlock, JoinError, JoinHandle, Priority, Scope, ScopedJoinHandle, Thread, block_on,
    checkpoint, scope, sleep, spawn, yield_now,
};
pub use timeout::{TimedOut, timeout};
pub use uncancellable::uncancellable;
