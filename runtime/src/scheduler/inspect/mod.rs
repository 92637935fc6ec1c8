//! Looking at threads from outside: dumps, measuring tools, and the reports of what has gone wrong.

mod capture;
mod debugger;
mod dump;
mod echo;
mod frames;
mod listing;
mod observer;
mod overflow;
mod panics;
mod process_deadlock;
mod settings;
mod stall;

pub(crate) use debugger::{Published, describe_pool};
pub use dump::{Dump, ThreadId, ThreadInfo, ThreadState};
pub(crate) use echo::{echo_panics_of, note_spawner};
pub(crate) use observer::{Event, Observer};
pub(crate) use overflow::{describe_caller_overflow, describe_overflow};
pub(crate) use panics::{Culprit, name_panics};
pub(crate) use process_deadlock::{
    DeadlockSubscriber, enable_deadlock_checks, subscribe_to_deadlocks, wait_or_report_deadlock,
};
#[cfg(feature = "internals")]
pub(crate) use settings::dump_signal;
pub(crate) use settings::{listen_if_asked, read_stall_timeout};
pub(crate) use stall::{Stall, StallHook, explain_stalls, report_stall};
