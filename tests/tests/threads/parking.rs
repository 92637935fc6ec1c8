//! `park` and `unpark`.

use std::time::Duration;

use greenfork::{scope, sleep, spawn, thread, yield_now};
use greenfork_tests::*;

/// Waits until `turns` is even or odd, then passes the turn to `other`, many times over.
fn take_turns(turns: &Counter, parity: usize, other: &thread::Thread) {
    for _ in 0..1_000 {
        while turns.get() % 2 != parity {
            thread::park();
        }
        turns.increment();
        other.unpark();
    }
}

#[test]
fn an_unpark_before_the_thread_starts_is_kept() {
    on_sequential(|rt| {
        rt.run(|| {
            let handle = spawn(thread::park);
            handle.thread().unpark();
            handle.join().unwrap();
        });
    });
}

#[test]
fn tokens_do_not_add_up() {
    on_sequential(|rt| {
        let passed = Counter::new();
        rt.run(|| {
            scope(|scope| {
                let parker = scope.spawn(|| {
                    (0..3).for_each(|_| thread::current().unpark());
                    for _ in 0..2 {
                        thread::park();
                        passed.increment();
                    }
                });
                (0..10).for_each(|_| yield_now());
                assert_eq!(passed.get(), 1);
                parker.thread().unpark();
            });
        });
        assert_eq!(passed.get(), 2);
    });
}

#[test]
fn other_waits_neither_use_up_the_token_nor_end_because_of_it() {
    on_each_runtime(|rt| {
        rt.run(|| {
            let waiter = thread::current();
            let child = spawn(move || {
                sleep(Duration::from_millis(1));
                waiter.unpark();
                sleep(Duration::from_millis(1));
                "ended"
            });
            assert_eq!(child.join().unwrap(), "ended");
            yield_now();
            sleep(Duration::from_millis(1));
            thread::park();
        });
    });
}

#[test]
fn unparking_a_finished_thread_does_nothing_even_after_its_runtime_is_gone() {
    let finished = Log::new();
    on_each_runtime(|rt| {
        finished.push(rt.spawn(thread::current).join().unwrap());
        for thread in finished.entries() {
            thread.unpark();
            thread.cancel();
            thread.wait().unwrap();
        }
    });
}

#[test]
fn no_wake_up_is_lost_between_two_green_threads() {
    on_each_runtime(|rt| {
        let turns = Counter::new();
        rt.run(|| {
            let first = thread::current();
            scope(|scope| {
                let second = scope.spawn(|| take_turns(&turns, 1, &first));
                take_turns(&turns, 0, second.thread());
            });
        });
        assert_eq!(turns.get(), 2_000);
    });
}

#[test]
fn no_wake_up_is_lost_between_a_green_and_a_plain_thread() {
    on_each_runtime(|rt| {
        let (turns, plain) = (Counter::new(), thread::current());
        let green = rt.spawn({
            let turns = turns.clone();
            move || take_turns(&turns, 1, &plain)
        });
        take_turns(&turns, 0, green.thread());
        green.join().unwrap();
        assert_eq!(turns.get(), 2_000);
    });
}
