//! Under the test harness, a failure on the global runtime shows in the output of the test that it fails.
//!
//! The ignored tests fail on purpose. The others run them in a child, in order, with capture.

use std::env;
use std::time::Duration;

use greenfork::{Runtime, exclusive, join, par, scope, spawn, timeout, yield_now};
use greenfork_tests::*;

mod cases {
    use super::*;

    const REASON: &str = "the reason";
    const AN_HOUR: Duration = Duration::from_secs(3_600);

    fn in_time(body: impl FnOnce() + Send) {
        timeout(AN_HOUR, body).unwrap();
    }

    /// Runs `body` as a branch that is a thread of its own.
    fn as_branch(body: impl FnOnce() + Send) {
        let has_started = Flag::new();
        let branch = || {
            has_started.set();
            body();
        };
        join(|| has_started.yield_until_set(), branch);
    }

    /// The stage yields, so that the runner that fails is rarely the first.
    fn fail_in_a_stage() {
        let stage = |item: u32| {
            yield_now();
            assert!(item != 70, "{REASON}");
        };
        par::pipeline(0..100).map(stage).for_each(drop);
    }

    #[test]
    #[ignore = "run by the tests below"]
    fn a_passing_test_starts_the_runtime() {
        assert_eq!(fibonacci(10), 55);
    }

    #[test]
    #[ignore = "run by the tests below"]
    fn in_a_branch() {
        let has_started = Flag::new();
        join::<_, _, (), ()>(
            || has_started.yield_until_set(),
            || {
                has_started.set();
                panic!("{REASON}")
            },
        );
    }

    #[test]
    #[ignore = "run by the tests below"]
    fn in_a_loop() {
        par::for_each(0..100, |item| assert!(item != 70, "{REASON}"));
    }

    #[test]
    #[ignore = "run by the tests below"]
    fn in_a_scope() {
        scope(|s| _ = s.spawn(|| panic!("{REASON}")));
    }

    #[test]
    #[ignore = "run by the tests below"]
    fn in_a_thread_whose_error_is_dropped() {
        assert!(spawn(|| panic!("{REASON}")).join().is_ok());
    }

    #[test]
    #[ignore = "run by the tests below"]
    fn in_a_scope_inside_a_join() {
        join(|| scope(|s| _ = s.spawn(|| panic!("{REASON}"))), || ());
    }

    #[test]
    #[ignore = "run by the tests below"]
    fn in_a_timeout() {
        in_time(|| panic!("{REASON}"));
    }

    #[test]
    #[ignore = "run by the tests below"]
    fn in_nested_timeouts() {
        in_time(|| in_time(|| in_time(|| panic!("{REASON}"))));
    }

    #[test]
    #[ignore = "run by the tests below"]
    fn in_a_timeout_inside_a_branch() {
        as_branch(|| in_time(|| panic!("{REASON}")));
    }

    #[test]
    #[ignore = "run by the tests below"]
    fn in_a_timeout_inside_exclusive() {
        in_time(|| in_time(|| exclusive(|| in_time(|| panic!("{REASON}")))));
    }

    #[test]
    #[ignore = "run by the tests below"]
    fn in_a_timeout_on_a_runtime_of_its_own() {
        let runtime = Runtime::sequential().unwrap();
        runtime.run(|| in_time(|| panic!("{REASON}")));
    }

    #[test]
    #[ignore = "run by the tests below"]
    fn in_a_stage() {
        fail_in_a_stage();
    }

    #[test]
    #[ignore = "run by the tests below"]
    fn in_a_stage_inside_a_branch() {
        as_branch(fail_in_a_stage);
    }

    #[test]
    #[ignore = "run by the tests below"]
    fn in_a_stage_of_a_thread_whose_error_is_dropped() {
        assert!(spawn(fail_in_a_stage).join().is_ok());
    }

    #[test]
    #[ignore = "run by the tests below"]
    fn in_a_timeout_inside_a_stage() {
        par::pipeline([()]).for_each(|()| in_time(|| panic!("{REASON}")));
    }

    #[test]
    #[ignore = "run by the tests below"]
    fn on_a_runtime_of_its_own() {
        Runtime::sequential().unwrap().run(|| panic!("{REASON}"));
    }
}

#[test]
fn each_failed_test_shows_its_message_once() {
    let mut command = command_for(env::current_exe().unwrap());
    command
        .args(["--ignored", "--test-threads=1"])
        .env("CARGO_MANIFEST_DIR", env!("CARGO_MANIFEST_DIR"))
        .env_remove("RUST_TEST_NOCAPTURE");
    let output = String::from_utf8(watchdog(|| command.output().unwrap().stdout)).unwrap();
    let sections: Vec<&str> = output.split("\n---- ").skip(1).collect();
    assert_eq!(sections.len(), 15, "{output}");
    for section in sections {
        assert_eq!(section.matches("the reason").count(), 1, "{output}");
        assert!(section.contains("greenfork: a panic in "), "{output}");
        assert!(
            section.contains(&format!("panicked at {}", file!())),
            "{output}"
        );
    }
}

#[test]
#[cfg(unix)]
fn a_relocated_test_binary_shows_each_message_once_without_cargo() {
    use std::{fs, path::Path, process};

    let binary = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("relocated{}", process::id()));
    // A concurrent fork would inherit the descriptor of `fs::copy`, and `exec` would fail with ETXTBSY.
    let mut copy = process::Command::new("cp");
    copy.arg(env::current_exe().unwrap()).arg(&binary);
    assert!(copy.status().unwrap().success());
    let mut command = command_for(&binary);
    command.args(["--ignored", "--test-threads=1"]).env_clear();
    let output = String::from_utf8(watchdog(|| command.output().unwrap().stdout)).unwrap();
    fs::remove_file(binary).unwrap();
    let counts: Vec<usize> = (output.split("\n---- ").skip(1))
        .map(|section| section.matches("the reason").count())
        .collect();
    assert_eq!(counts, [1; 15], "{output}");
}
