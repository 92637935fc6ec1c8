//! Threads that get no stack: their closures are dropped on a green thread all the same.

#![cfg(target_os = "linux")]

use std::sync::Arc;

use greenfork::sync::Semaphore;
use greenfork::{JoinHandle, Runtime, spawn, thread, yield_now};
use greenfork_tests::*;

/// Runs `test` in sequential mode, in a process that has room for few stacks.
fn with_few_stacks(test: impl FnOnce(&Runtime)) {
    if is_emulated() {
        return println!("not run: an emulator ignores RLIMIT_AS");
    }
    let outcome = ChildProcess::new().env("MALLOC_ARENA_MAX", "1").run(|| {
        on_sequential(|rt| {
            rt.run(|| ());
            let bytes = (process::address_space() + (200 << 20)) as libc::rlim_t;
            let limit = libc::rlimit {
                rlim_cur: bytes,
                rlim_max: bytes,
            };
            // SAFETY: the argument is a valid limit.
            assert_eq!(unsafe { libc::setrlimit(libc::RLIMIT_AS, &limit) }, 0);
            test(rt);
        });
    });
    outcome.assert_success();
}

/// A closure that takes a permit when it is dropped, and then counts.
fn waits_on_drop(permits: &Arc<Semaphore>, dropped: &Counter) -> impl FnOnce() + Send + use<> {
    let (permits, dropped) = (permits.clone(), dropped.clone());
    let captured = OnDrop::new(move || {
        permits.acquire();
        dropped.increment();
    });
    || drop(captured)
}

fn assert_got_no_stack(thread: JoinHandle<()>) {
    let error = thread.join().unwrap_err().to_string();
    assert!(error.contains("could not start"), "{error}");
}

#[test]
fn the_closure_of_a_thread_whose_stack_is_too_large_may_wait_as_it_is_dropped() {
    with_few_stacks(|rt| {
        let (permits, dropped) = (Arc::new(Semaphore::new(0)), Counter::new());
        rt.run(|| {
            let releasing = permits.clone();
            spawn(move || releasing.release());
            let huge = thread::Builder::new().stack_size(1 << 30);
            assert_got_no_stack(huge.spawn(waits_on_drop(&permits, &dropped)).unwrap());
        });
        assert_eq!(dropped.get(), 1);
    });
}

#[test]
fn with_no_stack_left_closures_take_turns_to_wait_as_they_are_dropped() {
    with_few_stacks(|rt| {
        let (permits, dropped) = (Arc::new(Semaphore::new(0)), Counter::new());
        rt.run(|| {
            let hoarders: Vec<_> = (0..500).map(|_| spawn(thread::park)).collect();
            yield_now();
            assert!(hoarders.iter().any(JoinHandle::is_finished));

            let refused = [(); 5].map(|()| spawn(waits_on_drop(&permits, &dropped)));
            yield_now();
            let dump = rt.dump();
            let waits = dump.threads().iter().map(|thread| thread.waits_for());
            assert_eq!(waits.filter(|&what| what == Some("a stack")).count(), 4);

            (0..5).for_each(|_| permits.release());
            refused.into_iter().for_each(assert_got_no_stack);
            assert_eq!(dropped.get(), 5);
            for hoarder in hoarders {
                hoarder.thread().unpark();
                drop(hoarder.join());
            }
        });
    });
}
