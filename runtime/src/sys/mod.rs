//! The operating system, behind interfaces that are the same on every platform.
//!
//! Linux has the fast paths. `--cfg greenfork_portable` turns them off, so that what other Unix
//! systems run can be tested on Linux too.
//!
//! The C library tells what a program needs from the symbols that it imports. So code that is linked
//! into such programs calls the kernel itself, rather than `pthread_sigmask`, `pthread_kill` and their kin.

pub(crate) mod activity;
pub(crate) mod backtrace;
pub(crate) mod barrier;
pub(crate) mod cpu;
pub(crate) mod cpu_time;
pub(crate) mod cycles;
pub(crate) mod library;
pub(crate) mod listen;
pub(crate) mod lock;
#[cfg(target_os = "linux")]
#[cfg_attr(greenfork_portable, allow(dead_code))]
pub(crate) mod mask;
pub(crate) mod memory;
pub(crate) mod overflow;
pub(crate) mod preempt;
pub(crate) mod process_fork;
#[cfg(target_os = "linux")]
#[cfg_attr(greenfork_portable, allow(dead_code))]
mod seccomp;
pub(crate) mod stderr;
#[cfg(all(test, unix))]
pub(crate) mod subprocess;
pub(crate) mod test_harness;
pub(crate) mod thread;
#[cfg(all(target_os = "linux", not(greenfork_portable)))]
mod verdict;
