//! The global runtime, `GREENFORK_WORKERS` and `fork`.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::panic;

use greenfork::{Runtime, join, spawn, worker_count};
use greenfork_tests::*;

fn with_workers_variable(value: impl AsRef<OsStr>, body: impl FnOnce()) {
    ChildProcess::new()
        .env("GREENFORK_WORKERS", value)
        .run(body)
        .assert_success();
}

fn assert_variable_is_rejected(value: impl AsRef<OsStr>) {
    with_workers_variable(value, || {
        let error = Runtime::new().unwrap_err().to_string();
        assert!(error.contains("GREENFORK_WORKERS"), "{error}");
        let message = panic_message_of(|| join(|| (), || ()));
        assert!(message.contains("GREENFORK_WORKERS"), "{message}");
        // A program that chooses for itself does not depend on the variable.
        on_workers(2, |rt| assert_eq!(rt.run(worker_count), 2));
    });
}

#[test]
fn the_variable_sets_the_default_worker_count() {
    with_workers_variable("5", || {
        assert_eq!(Runtime::new().unwrap().run(worker_count), 5);
        assert_eq!(worker_count(), 5);
        on_workers(3, |rt| assert_eq!(rt.run(worker_count), 3));
        on_sequential(|rt| assert_eq!(rt.run(worker_count), 1));
    });
}

#[test]
fn a_variable_of_zero_is_rejected() {
    assert_variable_is_rejected("0");
}

#[test]
fn an_absurd_variable_is_rejected() {
    assert_variable_is_rejected("1000000");
}

#[test]
fn a_variable_that_is_no_number_is_rejected() {
    assert_variable_is_rejected("many");
}

#[test]
fn a_variable_that_is_no_text_is_rejected() {
    assert_variable_is_rejected(OsStr::from_bytes(b"\xff"));
}

#[test]
fn the_global_runtime_can_be_configured_once() {
    in_child_process(|| {
        Runtime::builder().workers(0).build_global().unwrap_err();
        Runtime::builder().workers(3).build_global().unwrap();
        let error = Runtime::builder().workers(4).build_global().unwrap_err();
        assert!(error.to_string().contains("already"), "{error}");
        assert_eq!(spawn(worker_count).join().unwrap(), 3);
    });
}

#[test]
fn the_global_runtime_starts_on_first_use_and_only_once() {
    with_workers_variable("16", || {
        let before = process::kernel_threads();
        on_sequential(|rt| assert_eq!(rt.run(|| fibonacci(10)), 55));
        assert!(process::kernel_threads() < before + 16);

        let arrivals = Counter::new();
        std::thread::scope(|plain| {
            for _ in 0..4 {
                plain.spawn(|| {
                    arrivals.meet(4);
                    spawn(|| ()).join().unwrap();
                });
            }
        });
        spin_until(|| (before + 16..before + 32).contains(&process::kernel_threads()));
        Runtime::builder().build_global().unwrap_err();
    });
}

#[test]
fn the_process_may_exit_while_global_threads_run() {
    in_child_process(|| {
        spawn(park_forever);
        spawn(|| yield_until(|| false));
        assert_eq!(fibonacci(10), 55);
    });
}

/// Whether `body` returns true in a fork of this process.
pub fn holds_after_fork(body: impl FnOnce() -> bool + panic::UnwindSafe) -> bool {
    // SAFETY: the other kernel threads are in the runtime or asleep in the harness, so they hold no
    // lock that the child needs, and the child leaves through `_exit`.
    let child = unsafe { libc::fork() };
    assert!(child >= 0);
    if child == 0 {
        // SAFETY: `alarm` has no precondition. It ends a child that hangs.
        unsafe { libc::alarm(30) };
        let held = panic::catch_unwind(body).unwrap_or(false);
        // SAFETY: `_exit` has no precondition.
        unsafe { libc::_exit((!held).into()) }
    }
    let mut status = 0;
    // SAFETY: `status` is valid for the write.
    assert_eq!(unsafe { libc::waitpid(child, &mut status, 0) }, child);
    status == 0
}

#[test]
fn after_a_fork_the_global_runtime_works_or_names_fork() {
    in_child_process(|| {
        assert_eq!(fibonacci(15), 610);
        let calls: [fn() -> u64; 2] = [|| fibonacci(15), || spawn(|| 610).join().unwrap()];
        for call in calls {
            spin_until(process::other_threads_are_asleep);
            assert!(holds_after_fork(|| match panic::catch_unwind(call) {
                Ok(result) => result == 610,
                Err(payload) => message_of(&*payload).contains("fork"),
            }));
        }
        assert_eq!(fibonacci(15), 610);
    });
}

#[test]
fn after_a_fork_an_inherited_runtime_names_fork_and_can_be_dropped() {
    in_child_process(|| {
        let rt = Runtime::builder().workers(2).build().unwrap();
        assert_eq!(rt.run(|| fibonacci(15)), 610);
        spin_until(process::other_threads_are_asleep);
        assert!(holds_after_fork(panic::AssertUnwindSafe(move || {
            panic_message_of(|| rt.run(|| ())).contains("fork")
        })));
    });
}
