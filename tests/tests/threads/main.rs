//! Threads, `join` and runtimes: what a program sees under the default policy.

mod cancel_descendants;
mod cancel_latency;
mod cancel_siblings;
mod cancellation;
mod deadlock;
mod drops;
mod fairness;
mod foreign_code;
mod fork_join;
mod parking;
mod runtimes;
mod scope;
mod scope_cancel;
mod settings;
mod shutdown;
mod sleep;
mod spawn;
mod stacks;
mod timeout;
mod uncancellable;
mod unwinding;
mod wait_timeout;
