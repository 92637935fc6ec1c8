//! Detecting a seccomp filter.
//!
//! A filter may kill the process at any system call that its author did not expect, and an unprivileged
//! process cannot read one. So a call that has a substitute of similar cost is skipped under any filter.

use std::fs;

/// Whether the calling kernel thread has a filter, or may have because `/proc` cannot be read. It does
/// not use `prctl(PR_GET_SECCOMP)`, which a filter may also kill.
pub(super) fn may_have_filter() -> bool {
    let Ok(status): std::io::Result<Vec<u8>> = fs::read("/proc/thread-self/status") else {
        return true;
    };
    // A kernel that is built without seccomp omits the line.
    (status.split(|&byte: &u8| byte == b'\n'))
        .filter_map(|line: &[u8]| line.strip_prefix(b"Seccomp:"))
        .any(|mode: &[u8]| mode.trim_ascii() != b"0")
}
