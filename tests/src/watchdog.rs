//! Turns a hang into a failure.

use std::io::{self, Write};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;
use std::{env, process, thread};

/// How long a test may take, unless `GREENFORK_TEST_TIMEOUT` gives other seconds.
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(120);

/// How long the description of a stuck runtime may take, since it may get stuck too.
const DESCRIPTION_TIMEOUT: Duration = Duration::from_secs(5);

/// Some tests have 100,000 threads to describe.
const DESCRIPTION_LINES: usize = 200;

/// Runs `body` on this thread. If it hangs, names the test and fails the whole test binary, as
/// nothing can take a kernel thread back from a stuck test.
pub fn watchdog<T>(body: impl FnOnce() -> T) -> T {
    watchdog_describing(String::new, body)
}

/// A [`watchdog`] that also prints what `describe` returns.
pub(crate) fn watchdog_describing<T>(
    describe: impl FnOnce() -> String + Send,
    body: impl FnOnce() -> T,
) -> T {
    let test = test_name();
    let timeout = timeout();
    thread::scope(|scope| {
        let (_running, finished) = mpsc::channel::<()>();
        scope.spawn(move || {
            if finished.recv_timeout(timeout) == Err(RecvTimeoutError::Timeout) {
                report(&format!("\ntest {test} hung: not done after {timeout:?}"));
                thread::spawn(|| {
                    thread::sleep(DESCRIPTION_TIMEOUT);
                    exit_as_failed()
                });
                describe().lines().take(DESCRIPTION_LINES).for_each(report);
                exit_as_failed()
            }
        });
        body()
    })
}

/// The harness names each test's kernel thread after the test.
pub(crate) fn test_name() -> String {
    thread::current().name().unwrap_or("(unnamed)").to_owned()
}

pub(crate) fn timeout() -> Duration {
    env::var("GREENFORK_TEST_TIMEOUT").map_or(DEFAULT_TIMEOUT, |seconds| {
        let seconds = seconds.parse();
        Duration::from_secs(seconds.expect("GREENFORK_TEST_TIMEOUT must be a number of seconds"))
    })
}

/// Writes past the harness's capture, which is lost when the process exits.
fn report(text: &str) {
    let _ = writeln!(io::stderr(), "{text}");
}

fn exit_as_failed() -> ! {
    process::exit(101)
}
