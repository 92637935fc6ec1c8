//! Stacks for green threads, and switching between them.

mod cache;
mod caller_stack;
mod free_list;
mod panic_count;
mod residence;
mod saved;
mod size;
/// Where stacks come from: `Stack`, `Source`, `release` and `shrink`.
#[cfg_attr(
    all(target_os = "linux", not(greenfork_portable)),
    path = "slab/mod.rs"
)]
#[cfg_attr(
    any(not(target_os = "linux"), greenfork_portable),
    path = "portable.rs"
)]
mod stack;
mod switch;

pub(crate) use cache::StackCache;
pub(crate) use caller_stack::CallerStack;
pub(crate) use panic_count::PanicCounts;
pub(crate) use saved::{Saved, stack_pointer};
pub(crate) use size::StackSize;
pub(crate) use stack::Stack;
#[cfg(all(target_os = "linux", not(greenfork_portable)))]
#[allow(unused_imports, reason = "only the C library asks for longer guards")]
pub(crate) use stack::guards;
pub(crate) use switch::{Fiber, Switched};
