//! Turning a fault in a stack's guard into a report.

#[cfg(unix)]
mod alt_stack;
#[cfg(all(
    target_os = "linux",
    any(target_arch = "x86_64", target_arch = "aarch64")
))]
mod detour;
#[cfg(unix)]
mod earlier;
#[cfg(unix)]
mod handler;
#[cfg(not(unix))]
mod unsupported;

#[cfg(not(unix))]
pub(crate) use unsupported::{AltStack, SpareStack, install};
#[cfg(unix)]
pub(crate) use {
    alt_stack::{AltStack, SpareStack},
    handler::install,
};

/// Decides whether a fault is a stack overflow, and if so describes it. It runs in a signal handler
/// on the faulting kernel thread, so it must not allocate, lock or panic.
pub(crate) type Probe = fn(fault_address: usize, report: &mut dyn std::fmt::Write) -> bool;
