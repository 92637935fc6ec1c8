//! Support for the test harness's output capture, which the standard library has no API to query.

use std::{env, fmt, thread};

/// Returns `false` for the main thread, and if a documented harness option disables capture.
///
/// Any other thread may belong to a test. A false positive only prints a panic message twice.
pub(crate) fn may_be_captured() -> bool {
    thread::current().name() != Some("main")
        && env::var_os("RUST_TEST_NOCAPTURE").is_none_or(|value| value == "0")
        && env::args_os().all(|argument| argument != "--nocapture" && argument != "--no-capture")
}

/// Whether `cargo test` or `cargo run` started this process or one of its ancestors.
pub(crate) fn is_run_by_cargo() -> bool {
    env::var_os("CARGO_MANIFEST_DIR").is_some()
}

/// As `eprint!`, the only way into the capture, but with no panic if standard error fails. In a panic
/// hook, that would abort.
pub(crate) fn print(text: &str) {
    let ignoring_failure = fmt::from_fn(|f| f.write_str(text).or(Ok(())));
    eprint!("{ignoring_failure}");
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use std::os::fd::AsRawFd;

    use super::*;
    use crate::sys::subprocess;

    #[test]
    fn printing_survives_a_full_standard_error() {
        subprocess::expect_success(&[], || {
            let full = std::fs::File::create("/dev/full").unwrap();
            // SAFETY: both descriptors are open, and standard error stays so.
            unsafe { libc::dup2(full.as_raw_fd(), libc::STDERR_FILENO) };
            assert!(std::panic::catch_unwind(|| eprint!("lost")).is_err());
            print("lost");
        });
    }
}
