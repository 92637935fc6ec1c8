//! Threads that wait in mid-unwind, beside others on the same kernel thread.

use std::panic;

use greenfork::sync::Mutex;
use greenfork::{JoinHandle, checkpoint, join, spawn, thread, yield_now};
use greenfork_tests::*;

/// A thread that has panicked, and waits in a destructor until it is unparked.
fn suspended_in_a_destructor() -> JoinHandle<()> {
    let thread = spawn(|| {
        let _waits = OnDrop::new(thread::park);
        fail("on purpose")
    });
    yield_now();
    thread
}

fn let_finish(thread: JoinHandle<()>) {
    thread.thread().unpark();
    assert!(thread.join().unwrap_err().is_panic());
}

#[test]
fn a_cancellation_that_comes_out_of_a_join_does_not_strike_again_in_a_destructor() {
    on_sequential(|rt| {
        rt.run(|| {
            let unwinding = suspended_in_a_destructor();
            let (parked, cleaned_up) = (Flag::new(), Flag::new());
            let flags = (parked.clone(), cleaned_up.clone());
            let cancelled = spawn(move || {
                let _locks = OnDrop::new(|| Mutex::new(&flags.1).lock().set());
                join(yield_now, || {
                    flags.0.set();
                    park_forever()
                });
            });
            yield_until(|| parked.is_set());
            yield_now();
            cancelled.cancel();
            assert!(cancelled.join().unwrap_err().is_cancelled());
            assert!(cleaned_up.is_set());
            let_finish(unwinding);
        });
    });
}

#[test]
fn a_bystander_can_be_cancelled_after_the_first_of_two_unwinders_has_ended() {
    on_sequential(|rt| {
        rt.run(|| {
            let (first, second) = (suspended_in_a_destructor(), suspended_in_a_destructor());
            let_finish(first);
            let bystander = spawn(thread::park);
            yield_now();
            let_finish(second);
            bystander.cancel();
            assert!(bystander.join().unwrap_err().is_cancelled());
        });
    });
}

#[test]
fn a_child_that_is_unwinding_does_not_swallow_its_joiners_cancellation() {
    on_sequential(|rt| {
        let joiner = rt.spawn(|| {
            let joiner = thread::current();
            let child = spawn(move || {
                let _cancels = OnDrop::new(|| {
                    joiner.cancel();
                    checkpoint();
                });
                fail("on purpose")
            });
            let _: Result<(), _> = child.join();
            checkpoint();
        });
        assert!(joiner.join().unwrap_err().is_cancelled());
    });
}

#[test]
fn a_bystander_is_not_panicking() {
    on_sequential(|rt| {
        rt.run(|| {
            let unwinder = suspended_in_a_destructor();
            let is_panicking = std::thread::panicking();
            let_finish(unwinder);
            assert!(!is_panicking);
        });
    });
}

#[test]
fn a_bystander_that_panics_is_not_cancelled_in_its_destructor() {
    in_child_process(|| {
        on_sequential(|rt| {
            rt.run(|| {
                let unwinder = suspended_in_a_destructor();
                let bystander = spawn(|| {
                    let _guard = OnDrop::new(checkpoint);
                    thread::current().cancel();
                    fail("second")
                });
                assert!(bystander.join().unwrap_err().is_panic());
                let_finish(unwinder);
            });
        });
    });
}

#[test]
fn a_destructor_is_still_panicking_after_its_wait() {
    on_sequential(|rt| {
        let seen = Log::new();
        let unwind_around = |inner: &dyn Fn()| {
            let _ = panic::catch_unwind(panic::AssertUnwindSafe(|| {
                let _guard = OnDrop::new(|| {
                    inner();
                    yield_now();
                    seen.push(std::thread::panicking());
                });
                fail("unwinding")
            }));
        };
        rt.run(|| {
            unwind_around(&|| unwind_around(&|| ()));
            seen.push(std::thread::panicking());
        });
        assert_eq!(seen.entries(), [true, true, false]);
    });
}

#[test]
fn a_bystander_that_once_caught_a_panic_can_be_cancelled() {
    on_sequential(|rt| {
        rt.run(|| {
            let bystander = spawn(|| {
                let _ = panic::catch_unwind(|| {
                    let _waits = OnDrop::new(yield_now);
                    fail("caught")
                });
                let unwinding = suspended_in_a_destructor();
                let _finishes = OnDrop::new(|| let_finish(unwinding));
                thread::current().cancel();
                checkpoint();
            });
            assert!(bystander.join().unwrap_err().is_cancelled());
        });
    });
}
