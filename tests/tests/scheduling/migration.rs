//! With `migrate_threads`, idle workers steal suspended threads too.
//!
//! A thread-local address cached across a switch shows only in optimised code, so run these with
//! fat LTO as well: `CARGO_PROFILE_RELEASE_LTO=fat cargo test --release --test scheduling`.

use std::time::Duration;

use greenfork::{
    Runtime, checkpoint, current_worker, join, scope, sleep, spawn, thread, yield_now,
};
use greenfork_tests::*;

/// Runs `test` under each policy, with migration.
///
/// The tests of this module hold nothing of a kernel thread's across a suspension.
fn with_migration(workers: usize, test: impl Fn(&Runtime)) {
    for policy in POLICIES {
        let builder = Runtime::builder().workers(workers).policy(policy);
        // SAFETY: see above.
        let runtime = unsafe { builder.migrate_threads() }.build();
        on_runtime(&format!("{policy:?}, migration"), runtime, &test);
    }
}

/// Suspends the caller until it finds itself on another worker. Each try leaves a thread behind
/// that keeps a worker until the caller has resumed, which it then can only do elsewhere.
fn move_to_another_worker() {
    let home = current_worker();
    while current_worker() == home {
        let (resumed, caller) = (Flag::new(), thread::current());
        let in_blocker = resumed.clone();
        spawn(move || {
            caller.unpark();
            in_blocker.spin_until_set();
        });
        thread::park();
        resumed.set();
    }
}

#[test]
fn a_ready_thread_leaves_a_worker_that_is_taken() {
    with_migration(2, |rt| {
        rt.run(|| {
            let id = thread::current().id();
            for _ in 0..20 {
                let before = current_worker();
                move_to_another_worker();
                assert_ne!(current_worker(), before);
                assert_eq!(thread::current().id(), id);
            }
        });
    });
}

#[test]
fn busy_workers_even_out_their_queues() {
    with_migration(2, |rt| {
        let has_moved = Flag::new();
        // No worker is ever idle, and three threads cannot be shared evenly between two.
        let hog = |all_started: &Counter| {
            all_started.increment();
            while all_started.get() < 3 {
                checkpoint();
            }
            let home = current_worker();
            while !has_moved.is_set() {
                checkpoint();
                if current_worker() != home {
                    has_moved.set();
                }
            }
        };
        let all_started = Counter::new();
        rt.run(|| scope(|scope| (0..3).for_each(|_| drop(scope.spawn(|| hog(&all_started))))));
        assert!(has_moved.is_set());
    });
}

#[test]
fn a_thread_may_move_in_the_middle_of_nested_joins() {
    fn nest(depth: u32) -> u64 {
        if depth == 0 {
            move_to_another_worker();
            return 0;
        }
        let (inner, sibling) = join(|| nest(depth - 1), || fibonacci(6));
        inner + sibling + fibonacci(6)
    }
    with_migration(3, |rt| {
        for _ in 0..10 {
            assert_eq!(rt.run(|| nest(10)), 160);
        }
    });
}

#[test]
fn a_thread_that_has_moved_can_panic_exit_and_be_cancelled() {
    with_migration(2, |rt| {
        let after_moving = |end: fn() -> u32| {
            let handle = rt.spawn(move || {
                move_to_another_worker();
                end()
            });
            handle.join()
        };
        assert!(after_moving(|| fail("moved")).unwrap_err().is_panic());
        assert_eq!(after_moving(|| thread::exit(7_u32)).unwrap(), 7);
        let cancelled = after_moving(|| {
            thread::current().cancel();
            yield_now();
            0
        });
        assert!(cancelled.unwrap_err().is_cancelled());
    });
}

#[test]
fn a_destructor_that_waits_in_mid_panic_leaves_no_worker_panicking() {
    with_migration(4, |rt| {
        let failing = || -> () {
            let _guard = OnDrop::new(|| {
                (0..5).for_each(|_| yield_now());
                sleep(Duration::from_micros(100));
            });
            fail("unwinding")
        };
        for handle in [(); 40].map(|()| rt.spawn(failing)) {
            assert!(handle.join().unwrap_err().is_panic());
        }
        let arrivals = Counter::new();
        rt.run(|| {
            for_each(0..4, &|_| {
                arrivals.meet(4);
                assert!(!std::thread::panicking());
            });
        });
    });
}

#[test]
fn threads_keep_their_identity_through_every_kind_of_suspension() {
    with_migration(4, |rt| {
        let wanderer = || {
            let id = thread::current().id();
            for step in 0..200 {
                match step % 4 {
                    0 => yield_now(),
                    1 => sleep(Duration::from_micros(10)),
                    2 => spawn(yield_now).join().unwrap(),
                    _ => join(yield_now, yield_now).0,
                }
                assert_eq!(thread::current().id(), id);
            }
        };
        rt.run(|| scope(|scope| (0..12).for_each(|_| drop(scope.spawn(wanderer)))));
    });
}
