//! Under `panic = "abort"`, a panic hook that waits still gets to its end.

use std::process::{Child, Stdio};
use std::time::{Duration, Instant};

use greenfork_tests::*;

const PATIENCE: Duration = Duration::from_secs(60);

fn assert_reports_then_aborts(wait: &str) {
    let mut command = command_for(env!("CARGO_BIN_EXE_waiting-hook"));
    let mut child = command.arg(wait).stdout(Stdio::piped()).spawn().unwrap();
    kill_if_it_hangs(&mut child);
    let output = child.wait_with_output().unwrap();
    let outcome = Outcome {
        status: output.status,
        output: String::from_utf8(output.stdout).unwrap(),
    };
    assert_eq!(outcome.output, "aborts: true\nreported: on purpose\n");
    assert!(!outcome.status.success());
    #[cfg(unix)]
    outcome.assert_killed_by(libc::SIGABRT);
}

/// The fixture's watchdog would leave the program behind, computing for ever.
fn kill_if_it_hangs(child: &mut Child) {
    let start = Instant::now();
    while child.try_wait().unwrap().is_none() {
        if start.elapsed() > PATIENCE {
            return child.kill().unwrap();
        }
        std::thread::sleep(Duration::from_millis(5));
    }
}

#[test]
fn a_hook_may_sleep() {
    assert_reports_then_aborts("sleep");
}

#[test]
fn a_hook_may_sleep_inside_exclusive() {
    assert_reports_then_aborts("exclusive");
}

#[test]
fn a_hook_may_wait_for_a_neighbour_that_computes() {
    assert_reports_then_aborts("neighbour");
}
