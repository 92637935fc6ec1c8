//! The barrier as `membarrier(2)`.
//!
//! It is used under a seccomp filter too, such as Docker's: without it, either each `join` needs a fence
//! or a long leaf hides its sibling branches. A filter may fail it with an error. For one that kills the
//! process instead, `GREENFORK_MEMBARRIER=off` prevents every call.

use std::ffi::OsString;
use std::os::unix::fs::MetadataExt;
pub(super) use std::sync::atomic::compiler_fence as fence;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::Poll;
use std::{env, fs};

use libc::{c_int, c_long};

use crate::sys::{process_fork::PerProcess, thread::KernelThread, verdict::Verdict};

const QUERY: c_int = 0;
const PRIVATE_EXPEDITED: c_int = 1 << 3;
const REGISTER_PRIVATE_EXPEDITED: c_int = 1 << 4;

/// The child of a fork inherits the registration along with this answer.
static REGISTERED: Verdict = Verdict::new();

fn membarrier(command: c_int) -> c_long {
    // SAFETY: the call takes only integers and touches none of our memory.
    unsafe { libc::syscall(libc::SYS_membarrier, command, 0, 0) }
}

pub(super) fn is_available() -> bool {
    static AVAILABLE: Verdict = Verdict::new();
    AVAILABLE.get_or_find(|| {
        if env::var_os("GREENFORK_MEMBARRIER").is_some_and(|value: OsString| value == "off") {
            return false;
        }
        let commands = membarrier(QUERY);
        commands > 0 && commands & c_long::from(PRIVATE_EXPEDITED) != 0
    })
}

/// Registers, however long that takes.
pub(super) fn is_supported() -> bool {
    REGISTERED.get_or_find(|| is_available() && membarrier(REGISTER_PRIVATE_EXPEDITED) == 0)
}

pub(super) fn prepare() -> bool {
    // A directory has two links, and one for each directory in it.
    let is_alone = || fs::metadata("/proc/self/task").is_ok_and(|tasks| tasks.nlink() == 3);
    if REGISTERED.get().is_none() && is_alone() {
        is_supported();
    }
    is_available()
}

#[inline]
pub(super) fn is_ready() -> bool {
    REGISTERED.get() == Some(true)
}

pub(super) fn request() -> Poll<bool> {
    static IS_REQUESTED: PerProcess<AtomicBool> = PerProcess::new(AtomicBool::default);
    if REGISTERED.get().is_none() && !IS_REQUESTED.swap(true, Ordering::Relaxed) {
        let register = || _ = is_supported();
        if KernelThread::spawn("greenfork-barrier".to_owned(), register).is_err() {
            register();
        }
    }
    REGISTERED.get().map_or(Poll::Pending, Poll::Ready)
}

pub(super) fn heavy() -> bool {
    is_ready() && membarrier(PRIVATE_EXPEDITED) == 0
}
