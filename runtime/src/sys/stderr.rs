//! Writing a report when the program may be stuck.

/// Writes `text` to the process's standard error, and ignores a failure.
///
/// It goes round the standard library's lock, which a stuck thread may hold, and round the test
/// harness's capture, which is never shown for a test that hangs.
#[cfg(unix)]
pub(crate) fn write(text: &str) {
    use std::io::Write;
    use std::os::fd::FromRawFd;

    // SAFETY: the standard library writes to this descriptor in the same way, and it is never closed here.
    let file = unsafe { std::fs::File::from_raw_fd(libc::STDERR_FILENO) };
    let _ = std::mem::ManuallyDrop::new(file).write_all(text.as_bytes());
}

#[cfg(not(unix))]
pub(crate) fn write(text: &str) {
    let _ = std::io::Write::write_all(&mut std::io::stderr(), text.as_bytes());
}
