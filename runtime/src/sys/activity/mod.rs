//! Telling from outside whether a kernel thread computes, or is blocked in the kernel.

#[cfg_attr(target_os = "linux", path = "linux.rs")]
#[cfg_attr(not(target_os = "linux"), path = "unsupported.rs")]
mod platform;
#[cfg(target_os = "linux")]
mod process;

pub(crate) use platform::Activity;
#[cfg(not(target_os = "linux"))]
pub(crate) use platform::are_other_threads_blocked;
#[cfg(target_os = "linux")]
pub(crate) use process::are_other_threads_blocked;
