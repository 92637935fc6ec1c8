//! Having a kernel thread of its own answer a signal from the user.

#[cfg(unix)]
#[cfg_attr(all(target_os = "linux", not(greenfork_portable)), path = "futex.rs")]
#[cfg_attr(any(not(target_os = "linux"), greenfork_portable), path = "socket.rs")]
mod bell;
#[cfg_attr(unix, path = "unix.rs")]
#[cfg_attr(not(unix), path = "unsupported.rs")]
mod platform;

pub(crate) use platform::{SIGNALS, listen};
