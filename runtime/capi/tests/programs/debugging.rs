//! What a stuck C program says about itself.

use std::io::{BufRead, BufReader, Read};
use std::process::{Command, Stdio};

use crate::fixture::{Link, Program, REDIRECT, test_source};

/// Runs a case of `stuck.c` until it reports something, and returns all of that.
fn report_of(command: &mut Command) -> String {
    let mut child = command
        .stdin(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let (mut errors, mut text) = (BufReader::new(child.stderr.take().unwrap()), String::new());
    // A report is one write.
    errors.read_line(&mut text).unwrap();
    drop(child.stdin.take());
    errors.read_to_string(&mut text).unwrap();
    assert!(child.wait().unwrap().success(), "{text}");
    text
}

#[test]
fn the_signal_prints_the_stacks_of_main_and_of_the_other_threads() {
    for link in [Link::Shared, Link::Static] {
        let mut command = Program::build(&test_source("stuck.c"), REDIRECT, link).command(1);
        command.env("GREENFORK_TIME_SLICE", "10s");
        let text = report_of(
            command
                .arg("dump_on_signal")
                .env("GREENFORK_DUMP_ON", "SIGQUIT"),
        );
        for expected in [
            "3 live threads",
            "waiting for a semaphore",
            "wait_in_cellar at ",
            "join_in_attic at ",
            "stuck.c:",
        ] {
            assert!(text.contains(expected), "{expected:?} is not in\n{text}");
        }
        assert!(!text.contains("spawned at"), "{text}");
    }
}

#[test]
fn the_signal_does_not_end_a_program_that_has_the_systems_threads() {
    let program = Program::build(&test_source("stuck.c"), REDIRECT, Link::Shared);
    let with_signal = |name| {
        let mut command = program.command(1);
        command
            .arg("dump_on_signal")
            .env("GREENFORK_THREADS", "kernel")
            .env("GREENFORK_DUMP_ON", name);
        command
    };
    let text = report_of(&mut with_signal("SIGQUIT"));
    assert!(text.contains("no green threads to list"), "{text}");

    let refused = with_signal("SIGKILL").output().unwrap();
    let text = String::from_utf8_lossy(&refused.stderr);
    assert!(
        !refused.status.success() && text.contains("GREENFORK_DUMP_ON must be"),
        "{text}"
    );
}

#[test]
fn a_stall_is_reported_with_the_cures_for_c() {
    let mut command = Program::build(&test_source("stuck.c"), REDIRECT, Link::Shared).command(1);
    let text = report_of(command.arg("stall").env("GREENFORK_STALL_REPORT", "50ms"));
    for expected in [
        "worker 0 has been blocked",
        "which holds up",
        "gf_blocking",
        "wait_in_cellar",
    ] {
        assert!(text.contains(expected), "{expected:?} is not in\n{text}");
    }
}
