//! Bad settings give an error that names the setting and its limit.

use std::fmt::Debug;
use std::io;
use std::time::Duration;

use greenfork::{Runtime, thread};
use greenfork_tests::*;

const GIB: usize = 1 << 30;

#[track_caller]
fn assert_rejected<T: Debug>(result: io::Result<T>, setting: &str, value: &str) {
    let error = result.unwrap_err();
    assert_eq!(error.kind(), io::ErrorKind::InvalidInput, "{error}");
    let message = error.to_string().replace('_', " ");
    assert!(message.contains(setting), "no {setting:?} in: {message}");
    let has_limit = message
        .replacen(value, "", 1)
        .contains(|c: char| c.is_ascii_digit());
    assert!(has_limit, "no limit in: {message}");
}

#[test]
fn zero_or_absurd_worker_counts_are_rejected() {
    watchdog(|| {
        for workers in [0, 1_000_000, usize::MAX] {
            let result = Runtime::builder().workers(workers).build();
            assert_rejected(result, "worker", &workers.to_string());
        }
    });
}

#[test]
fn zero_or_absurd_stack_sizes_are_rejected() {
    on_sequential(|rt| {
        for size in [0, GIB + 1, usize::MAX] {
            let value = size.to_string();
            assert_rejected(
                Runtime::builder().stack_size(size).build(),
                "stack size",
                &value,
            );
            let spawned = rt.run(|| thread::Builder::new().stack_size(size).spawn(|| ()));
            assert_rejected(spawned, "stack size", &value);
        }
    });
}

#[test]
fn zero_or_absurd_time_slices_are_rejected() {
    watchdog(|| {
        for slice in [Duration::ZERO, Duration::from_nanos(1), Duration::MAX] {
            let result = Runtime::builder().time_slice(slice).build();
            assert_rejected(result, "time slice", &format!("{slice:?}"));
        }
    });
}

#[test]
fn a_rejected_spawn_drops_its_closure_unrun() {
    on_sequential(|rt| {
        let (drops, ran) = (DropCounter::new(), Flag::new());
        let (captured, in_thread) = (drops.value(), ran.clone());
        let body = move || {
            in_thread.set();
            drop(captured);
        };
        rt.run(|| thread::Builder::new().stack_size(0).spawn(body))
            .unwrap_err();
        drops.assert_all_dropped();
        assert!(!ran.is_set());
    });
}
