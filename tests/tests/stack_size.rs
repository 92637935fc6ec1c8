//! The environment variables that set the stack size.

use std::hint::black_box;
use std::io::ErrorKind;

use greenfork::{Runtime, measure, par, sim};
use greenfork_tests::*;

/// Uses at least `depth` times 64 KiB of stack.
#[inline(never)]
fn recurse(depth: usize) {
    let mut frame = [0_u8; 64 << 10];
    black_box(&mut frame);
    if depth > 0 {
        recurse(depth - 1);
    }
    black_box(&mut frame);
}

fn recurse_on_each_kind_of_runtime() {
    let job = || par::for_each(0..4, |_| recurse(64));
    job();
    on_each_runtime(|rt| rt.run(job));
    sim::run(0, job);
    measure::work_span(job);
}

#[test]
fn greenfork_stack_size_applies_to_each_kind_of_runtime() {
    let child = ChildProcess::new().env("GREENFORK_STACK_SIZE", "32M");
    child.run(recurse_on_each_kind_of_runtime).assert_success();
}

#[test]
fn rust_min_stack_applies_to_each_kind_of_runtime() {
    let child = ChildProcess::new().env("RUST_MIN_STACK", "33554432");
    child.run(recurse_on_each_kind_of_runtime).assert_success();
}

#[test]
fn an_invalid_stack_size_gives_an_error_that_names_the_variable_and_its_value() {
    let child = ChildProcess::new().env("GREENFORK_STACK_SIZE", "2G");
    let outcome = child.run(|| {
        let errors = [Runtime::new(), Runtime::sequential()].map(Result::unwrap_err);
        assert!(errors.iter().all(|e| e.kind() == ErrorKind::InvalidInput));
        let panics = [
            panic_message_of(|| par::for_each(0..4, drop)),
            panic_message_of(|| sim::run(0, || ())),
            panic_message_of(|| measure::work_span(|| ())),
        ];
        for message in errors.map(|e| e.to_string()).iter().chain(&panics) {
            assert!(message.contains("GREENFORK_STACK_SIZE"), "{message}");
            assert!(message.contains("got \"2G\""), "{message}");
        }
        Runtime::builder().stack_size(1 << 20).build().unwrap();
    });
    outcome.assert_success();
}
