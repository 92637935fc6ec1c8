//! The fixture shared by greenfork's tests.
//!
//! | To | Use |
//! |---|---|
//! | run a test at several worker counts, and check that no thread is left | [`on_each_runtime`] |
//! | do the same under every policy, or with migration too | [`on_each_policy`], [`on_each_scheduler`] |
//! | do the same on one runtime | [`on_sequential`], [`on_workers`], [`on_runtime`] |
//! | turn a hang into a failure, without a runtime | [`watchdog`] |
//! | abort, set limits or count what the whole process holds | [`in_child_process`], [`ChildProcess`] |
//! | order threads without a clock | [`Flag`], [`Counter`], [`yield_until`], [`spin_until`] |
//! | follow values and unwinds | [`DropCounter`], [`OnDrop`], [`fail`], [`panic_message_of`] |
//!
//! Tests must pass on a loaded machine, so they assert order and counts. The only thing they say
//! about a duration is that a wait did not end early.

mod child_process;
#[cfg(doctest)]
mod compile_fail;
mod drops;
mod panics;
#[cfg(target_os = "linux")]
pub mod process;
mod progress;
mod runtimes;
mod watchdog;
mod workloads;

pub use child_process::{ChildProcess, Outcome, command_for, in_child_process, is_emulated};
pub use drops::{Counted, DropCounter, OnDrop};
pub use panics::{fail, message_of, panic_message_of};
pub use progress::{Counter, Flag, Log, burn, spin_until, yield_until};
pub use runtimes::{
    POLICIES, on_each_policy, on_each_runtime, on_each_scheduler, on_runtime, on_sequential,
    on_workers,
};
pub use watchdog::watchdog;
pub use workloads::{
    TAKES_UNPUBLISHED_BRANCHES, fibonacci, for_each, has_room_for_many_stacks, park_forever,
    small_thread,
};
