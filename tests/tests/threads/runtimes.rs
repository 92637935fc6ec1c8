//! The global runtime, several runtimes at once, and callers from outside.

use std::cell::RefCell;
use std::time::Duration;

use greenfork::{
    Runtime, current_worker, join, par, scope, sleep, spawn, thread, worker_count, yield_now,
};
use greenfork_tests::*;

#[test]
fn run_may_borrow_and_passes_a_panic_to_its_caller() {
    on_each_runtime(|rt| {
        let mut values = vec![1, 2];
        rt.run(|| values.push(3));
        assert_eq!(values, [1, 2, 3]);
        assert_eq!(panic_message_of(|| rt.run(|| fail("in run"))), "in run");
        assert_eq!(rt.run(|| 4), 4);
    });
}

#[test]
fn run_and_spawn_may_be_called_from_the_runtimes_own_threads() {
    on_each_runtime(|rt| {
        assert_eq!(rt.run(|| rt.run(|| rt.spawn(|| 5).join().unwrap())), 5);
    });
}

#[test]
fn free_functions_work_on_a_plain_thread_through_the_global_runtime() {
    watchdog(|| {
        assert_eq!(fibonacci(15), 610);
        assert!(spawn(current_worker).join().unwrap() < Some(worker_count()));
        assert!(scope(|scope| scope.spawn(current_worker).join().unwrap()).is_some());
        assert_eq!(panic_message_of(|| join(|| 1, || fail("second"))), "second");
        yield_now();
        greenfork::checkpoint();
        assert_eq!(current_worker(), None);
    });
}

#[test]
fn a_plain_thread_may_borrow_a_thread_local_across_a_run_that_uses_it_too() {
    thread_local!(static SCRATCH: RefCell<usize> = const { RefCell::new(0) });
    let work = || SCRATCH.with_borrow_mut(|uses| *uses += 1);
    watchdog(|| {
        SCRATCH.with_borrow(|uses| {
            // Whether the workers are searching or asleep.
            for pause in [0, 0, 2, 2] {
                sleep(Duration::from_millis(pause));
                greenfork::Handle::current()
                    .run(|| (join(work, work), par::for_each(0..100, |_| work())));
            }
            assert_eq!(*uses, 0);
        });
    });
}

#[test]
fn each_plain_thread_has_an_identity_of_its_own() {
    watchdog(|| {
        let other = std::thread::spawn(thread::current).join().unwrap();
        assert_eq!(thread::current().id(), thread::current().id());
        assert_ne!(thread::current().id(), other.id());
    });
}

#[test]
fn many_plain_threads_may_share_a_runtime_through_handles() {
    on_each_runtime(|rt| {
        std::thread::scope(|plain| {
            for caller in 0..6 {
                let handle = rt.handle();
                plain.spawn(move || {
                    for _ in 0..50 {
                        assert_eq!(handle.run(|| fibonacci(8)), 21);
                        assert_eq!(handle.spawn(move || caller).join().unwrap(), caller);
                    }
                });
            }
        });
    });
}

#[test]
fn a_thread_is_not_stranded_when_the_plain_thread_that_caused_it_ends() {
    on_each_runtime(|rt| {
        let job = || {
            let survivor = spawn(|| {
                thread::park();
                "survived"
            });
            yield_now();
            survivor
        };
        let survivor = std::thread::scope(|plain| plain.spawn(|| rt.run(job)).join().unwrap());
        survivor.thread().unpark();
        assert_eq!(survivor.join().unwrap(), "survived");
    });
}

#[test]
fn free_functions_use_the_calling_threads_runtime() {
    let sizes = || {
        (
            join(worker_count, worker_count),
            spawn(worker_count).join().unwrap(),
        )
    };
    on_workers(3, |outer| {
        on_workers(5, |inner| {
            outer.run(|| {
                assert_eq!(inner.run(sizes), ((5, 5), 5));
                assert_eq!(inner.spawn(sizes).join().unwrap(), ((5, 5), 5));
                assert_eq!(sizes(), ((3, 3), 3));
            });
        });
    });
}

#[test]
fn a_call_into_another_runtime_gives_up_the_callers_worker() {
    on_sequential(|first| {
        on_sequential(|second| {
            let answer = first.run(|| second.run(|| first.run(|| second.run(|| 6))));
            assert_eq!(answer, 6);
        });
    });
}

#[test]
fn a_green_thread_may_build_use_and_shut_down_a_runtime() {
    on_each_runtime(|outer| {
        outer.run(|| {
            let inner = Runtime::builder().workers(2).build().unwrap();
            let sleeper = inner.spawn(|| sleep(Duration::from_millis(2)));
            assert_eq!(inner.run(|| fibonacci(10)), 55);
            inner.shutdown().unwrap();
            assert!(sleeper.is_finished());
        });
    });
}

#[test]
fn a_thread_local_destructor_of_a_plain_thread_may_use_the_runtime() {
    type Deferred = OnDrop<Box<dyn FnOnce()>>;
    thread_local!(static AT_EXIT: std::cell::OnceCell<Deferred> = const { std::cell::OnceCell::new() });

    on_workers(2, |rt| {
        let (handle, results) = (rt.handle(), Log::new());
        let at_exit = {
            let (handle, results) = (handle.clone(), results.clone());
            move || results.push(handle.spawn(|| fibonacci(10)).join().unwrap())
        };
        let plain = std::thread::spawn(move || {
            // Registered first, so it runs after the runtime's own thread-locals are gone.
            AT_EXIT.with(|slot| drop(slot.set(OnDrop::new(Box::new(at_exit)))));
            handle.spawn(yield_now).join().unwrap();
        });
        plain.join().unwrap();
        assert_eq!(results.entries(), [55]);
    });
}

#[test]
fn stats_count_threads_and_switches() {
    on_sequential(|rt| {
        rt.run(|| {
            let before = rt.stats();
            scope(|scope| {
                for _ in 0..10 {
                    scope.spawn(|| (0..5).for_each(|_| yield_now()));
                }
            });
            let after = rt.stats();
            assert_eq!(after.spawned - before.spawned, 10);
            assert_eq!(after.finished - before.finished, 10);
            assert!(after.switches - before.switches >= 50, "{after:?}");
            assert_eq!(after.steals, 0);
        });
    });
}

#[test]
fn far_more_workers_than_work_is_harmless() {
    on_workers(64, |rt| {
        for _ in 0..50 {
            assert_eq!(rt.run(|| fibonacci(8)), 21);
        }
    });
}
