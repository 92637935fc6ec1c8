//! What a panic prints.

use std::panic;

use greenfork::{Runtime, join, thread};
use greenfork_tests::*;

use crate::global::holds_after_fork;

/// Calls `leaf` in a branch that runs as a thread.
fn in_branch(leaf: impl FnOnce() + Send) {
    let has_started = Flag::new();
    join(
        || has_started.yield_until_set(),
        || (has_started.set(), leaf()),
    );
}

fn panic_in_named_thread(rt: &Runtime, body: fn()) {
    let thread = rt
        .handle()
        .spawn_with(thread::Builder::new().name("culprit"), body);
    assert!(thread.unwrap().join().unwrap_err().is_panic());
}

/// What a child prints as `body` panics, up to the standard message, and with no numbers.
fn line_for(body: fn()) -> String {
    let outcome = ChildProcess::new().run(|| on_workers(2, |rt| panic_in_named_thread(rt, body)));
    outcome.assert_success().assert_printed("on purpose");
    let (_, rest) = outcome.output.split_once("greenfork: ").unwrap();
    let (line, _) = rest.split_once("\nthread 'greenfork-").unwrap();
    line.replace(char::is_numeric, "").replace(file!(), "here")
}

#[test]
fn a_panic_names_its_thread_and_where_that_was_spawned() {
    assert_eq!(
        line_for(|| panic!("on purpose")),
        r#"a panic in thread  "culprit", spawned at here:::"#
    );
}

#[test]
fn a_panic_in_a_branch_names_the_thread_that_forked_it() {
    assert_eq!(
        line_for(|| in_branch(|| panic!("on purpose"))),
        r#"a panic in branch , forked by thread  "culprit", spawned at here:::"#
    );
}

#[test]
fn a_panic_in_a_branch_of_a_branch_names_the_thread_at_the_root() {
    assert_eq!(
        line_for(|| in_branch(|| in_branch(|| in_branch(|| panic!("on purpose"))))),
        r#"a panic in branch , forked by branch  of thread  "culprit", spawned at here:::"#
    );
}

#[test]
fn a_panic_on_a_plain_thread_prints_nothing_more() {
    let outcome = ChildProcess::new()
        .run(|| on_workers(1, |_| _ = panic_message_of(|| panic!("on purpose"))));
    outcome.assert_success().assert_printed("on purpose");
    assert!(
        !outcome.output.contains("greenfork: "),
        "{}",
        outcome.output
    );
}

fn assert_own_hook_is_alone(is_set_first: bool) {
    let outcome = ChildProcess::new().run(|| {
        let early = (!is_set_first).then(Runtime::sequential);
        panic::set_hook(Box::new(|_| {
            println!("hooked {:?}", thread::current().name())
        }));
        panic_in_named_thread(&early.unwrap_or_else(Runtime::sequential).unwrap(), || {
            panic!("on purpose")
        });
    });
    outcome.assert_success();
    assert!(
        outcome.output.ends_with("]\nhooked Some(\"culprit\")\n"),
        "{}",
        outcome.output
    );
}

#[test]
fn a_hook_from_before_the_runtime_is_all_that_prints() {
    assert_own_hook_is_alone(true);
}

#[test]
fn a_hook_from_after_the_runtime_is_all_that_prints() {
    assert_own_hook_is_alone(false);
}

#[test]
fn the_first_runtime_may_start_in_mid_panic() {
    let outcome = ChildProcess::new().run(|| {
        panic_message_of(|| {
            let _starts = OnDrop::new(|| assert_eq!(fibonacci(10), 55));
            fail("first")
        });
        on_sequential(|rt| panic_in_named_thread(rt, || panic!("second")));
    });
    outcome.assert_success().assert_printed("\"culprit\"");
}

#[test]
fn a_hook_that_passes_the_panic_on_keeps_the_line() {
    let outcome = ChildProcess::new().run(|| {
        let earlier = panic::take_hook();
        panic::set_hook(Box::new(move |panic| earlier(panic)));
        on_sequential(|rt| panic_in_named_thread(rt, || panic!("on purpose")));
    });
    outcome.assert_success().assert_printed("\"culprit\"");
}

/// Any change of the hook would wait here, so this also shows that the start makes none.
#[test]
fn a_hook_may_wait_for_the_thread_that_starts_the_first_runtime() {
    let outcome = ChildProcess::new().run(|| {
        panic::set_hook(Box::new(|_| {
            let reporter = std::thread::spawn(|| println!("reported {}", fibonacci(10)));
            reporter.join().unwrap();
        }));
        panic_message_of(|| panic!("on purpose"));
    });
    outcome.assert_success().assert_printed("reported 55");
}

#[test]
fn a_child_that_was_forked_during_a_hook_can_start_a_runtime() {
    in_child_process(|| {
        let is_in_hook = Flag::new();
        let flag = is_in_hook.clone();
        panic::set_hook(Box::new(move |_| {
            if std::thread::current().name() == Some("stuck") {
                flag.set();
                loop {
                    std::thread::park();
                }
            }
        }));
        let stuck = std::thread::Builder::new().name("stuck".to_owned());
        stuck.spawn(|| panic!("on purpose")).unwrap();
        is_in_hook.spin_until_set();
        assert!(holds_after_fork(|| Runtime::sequential().is_ok()));
    });
}
