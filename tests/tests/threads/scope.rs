//! Scoped threads.

use std::mem;
use std::time::Duration;

use greenfork::{Scope, scope, sleep, yield_now};
use greenfork_tests::*;

const A_WHILE: Duration = Duration::from_millis(5);

#[test]
fn scoped_threads_borrow_and_the_scope_waits_for_them() {
    on_each_runtime(|rt| {
        let mut squares = [0; 100];
        rt.run(|| {
            scope(|scope| {
                for (index, square) in squares.iter_mut().enumerate() {
                    scope.spawn(move || {
                        yield_now();
                        *square = index * index;
                    });
                }
            });
            assert_eq!(squares, std::array::from_fn(|index| index * index));
        });
    });
}

#[test]
fn a_scoped_thread_may_return_a_borrow() {
    on_each_runtime(|rt| {
        let text = String::from("first second");
        let word = rt.run(|| scope(|scope| scope.spawn(|| &text[..5]).join().unwrap()));
        assert_eq!(word, "first");
    });
}

#[test]
fn the_scope_waits_for_a_thread_whose_handle_is_forgotten() {
    on_each_runtime(|rt| {
        rt.run(|| {
            let mut done = false;
            scope(|scope| {
                mem::forget(scope.spawn(|| {
                    sleep(A_WHILE);
                    done = true;
                }));
            });
            assert!(done);
        });
    });
}

#[test]
fn the_scope_waits_for_threads_that_its_threads_spawn() {
    fn branch<'scope>(scope: &'scope Scope<'scope, '_>, leaves: &'scope Counter, depth: u32) {
        if depth == 0 {
            leaves.increment();
            return;
        }
        for _ in 0..2 {
            scope.spawn(move || branch(scope, leaves, depth - 1));
        }
    }
    on_each_runtime(|rt| {
        let leaves = Counter::new();
        rt.run(|| {
            scope(|scope| branch(scope, &leaves, 10));
            assert_eq!(leaves.get(), 1 << 10);
        });
    });
}

#[test]
fn an_inner_scope_does_not_wait_for_the_outer_scopes_threads() {
    on_each_runtime(|rt| {
        let inner_ended = Flag::new();
        rt.run(|| {
            scope(|outer| {
                let waiting = scope(|inner| {
                    inner.spawn(yield_now);
                    outer.spawn(|| inner_ended.yield_until_set())
                });
                assert!(!waiting.is_finished());
                inner_ended.set();
            });
        });
    });
}

#[test]
fn an_unjoined_panic_fails_the_scope_after_the_other_threads_end() {
    on_each_runtime(|rt| {
        let (started, ended) = (Flag::new(), Flag::new());
        rt.run(|| {
            panic_message_of(|| {
                scope(|scope| {
                    scope.spawn(|| {
                        let _ending = OnDrop::new(|| ended.set());
                        started.set();
                        sleep(A_WHILE);
                    });
                    started.yield_until_set();
                    scope.spawn(|| fail("child"));
                });
            });
            assert!(ended.is_set());
        });
    });
}

#[test]
fn a_joined_panic_does_not_fail_the_scope() {
    on_each_runtime(|rt| {
        let joined = rt.run(|| scope(|scope| scope.spawn(|| -> () { fail("child") }).join()));
        assert!(joined.unwrap_err().is_panic());
    });
}

#[test]
fn a_panic_in_the_body_waits_for_the_threads() {
    on_each_runtime(|rt| {
        let (started, ended) = (Flag::new(), Flag::new());
        rt.run(|| {
            let message = panic_message_of(|| {
                scope(|scope| {
                    scope.spawn(|| {
                        let _ending = OnDrop::new(|| ended.set());
                        started.set();
                        sleep(A_WHILE);
                    });
                    started.yield_until_set();
                    fail("body")
                })
            });
            assert_eq!(message, "body");
            assert!(ended.is_set());
        });
    });
}

#[test]
fn an_unclaimed_result_is_dropped_before_the_scope_ends() {
    on_each_runtime(|rt| {
        rt.run(|| {
            for _ in 0..200 {
                let mut dropped = false;
                let result = OnDrop::new(|| {
                    std::thread::yield_now();
                    dropped = true;
                });
                scope(|scope| drop(scope.spawn(|| result)));
                assert!(dropped);
            }
        });
    });
}

#[test]
fn a_plain_thread_may_spawn_into_a_green_threads_scope() {
    on_each_runtime(|rt| {
        let runs = Counter::new();
        rt.run(|| {
            scope(|scope| {
                std::thread::scope(|plain| {
                    plain.spawn(|| drop(scope.spawn(|| runs.increment())));
                });
            });
            assert_eq!(runs.get(), 1);
        });
    });
}
