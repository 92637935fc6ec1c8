//! Reading what the runtime's own kernel threads print.

use std::io::{self, BufRead, BufReader};
use std::os::fd::{AsFd, AsRawFd};

fn point_stderr_at(target: &impl AsRawFd) {
    // SAFETY: both descriptors are open, and standard error stays so.
    let result = unsafe { libc::dup2(target.as_raw_fd(), libc::STDERR_FILENO) };
    assert_eq!(result, libc::STDERR_FILENO);
}

/// Calls `cause`, and returns what goes to standard error up to the first line that has `last`.
pub fn printed_until(last: &str, cause: impl FnOnce()) -> String {
    let original = io::stderr().as_fd().try_clone_to_owned().unwrap();
    let (reader, writer) = io::pipe().unwrap();
    point_stderr_at(&writer);
    cause();
    let (mut reader, mut text) = (BufReader::new(reader), String::new());
    while !text.contains(last) {
        reader.read_line(&mut text).unwrap();
    }
    point_stderr_at(&original);
    text
}
