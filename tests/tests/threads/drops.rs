//! A closure and its result are dropped exactly once, on every path.

use greenfork::{JoinHandle, Runtime, join, spawn, thread, yield_now};
use greenfork_tests::*;

/// A thread that captures one value, parks, and makes another its result.
fn spawn_parking(rt: &Runtime, drops: &DropCounter) -> JoinHandle<Counted> {
    let (captured, drops) = (drops.value(), drops.clone());
    rt.spawn(move || {
        let _captured = captured;
        thread::park();
        drops.value()
    })
}

#[test]
fn the_closure_goes_when_the_thread_ends_and_the_result_goes_to_the_joiner() {
    on_each_runtime(|rt| {
        let drops = DropCounter::new();
        let handle = spawn_parking(rt, &drops);
        assert_eq!(drops.dropped(), 0);
        handle.thread().unpark();
        handle.thread().wait().unwrap();
        assert_eq!(drops.dropped(), 1);
        let result = handle.join().unwrap();
        assert_eq!(drops.dropped(), 1);
        drop(result);
        assert_eq!(drops.dropped(), 2);
    });
}

#[test]
fn detaching_a_finished_thread_drops_its_result_though_a_thread_value_remains() {
    on_each_runtime(|rt| {
        let drops = DropCounter::new();
        let handle = spawn_parking(rt, &drops);
        let thread = handle.thread().clone();
        thread.unpark();
        thread.wait().unwrap();
        drop(handle);
        assert_eq!(drops.dropped(), 2);
        drop(thread);
        assert_eq!(drops.dropped(), 2);
    });
}

#[test]
fn a_detached_thread_drops_its_own_result() {
    on_each_runtime(|rt| {
        let drops = DropCounter::new();
        let thread = spawn_parking(rt, &drops).thread().clone();
        assert_eq!(drops.dropped(), 0);
        thread.unpark();
        spin_until(|| drops.dropped() == 2);
    });
}

#[test]
fn detaching_may_race_with_the_end_of_the_thread() {
    let drops = DropCounter::new();
    on_each_runtime(|rt| {
        for delay in 0..2_000 {
            let handle = spawn_parking(rt, &drops);
            handle.thread().unpark();
            (0..delay % 200).for_each(|_| std::hint::spin_loop());
        }
    });
    drops.assert_all_dropped();
}

#[test]
fn a_panics_payload_is_dropped_whether_or_not_it_is_joined() {
    let drops = DropCounter::new();
    on_each_runtime(|rt| {
        let spawn_failing = || {
            let (captured, payload) = (drops.value(), drops.value());
            rt.spawn(move || -> () {
                let _captured = captured;
                std::panic::resume_unwind(Box::new(payload))
            })
        };
        drop(spawn_failing());
        assert!(
            spawn_failing()
                .join()
                .unwrap_err()
                .into_panic()
                .is::<Counted>()
        );
    });
    drops.assert_all_dropped();
}

#[test]
fn the_value_given_to_exit_is_dropped_whether_or_not_its_type_fits() {
    let drops = DropCounter::new();
    on_each_runtime(|rt| {
        let (fitting, unfitting) = (drops.value(), drops.value());
        rt.spawn(move || -> Counted { thread::exit(fitting) })
            .join()
            .unwrap();
        rt.spawn(move || -> u8 { thread::exit(unfitting) })
            .join()
            .unwrap_err();
    });
    drops.assert_all_dropped();
}

#[test]
fn cancelling_drops_the_closure_whether_or_not_the_thread_has_started() {
    on_each_runtime(|rt| {
        let drops = DropCounter::new();
        rt.run(|| {
            for round in 0..200 {
                let handle = spawn_parking(rt, &drops);
                (0..round % 3).for_each(|_| yield_now());
                handle.cancel();
                assert!(handle.join().unwrap_err().is_cancelled());
                drops.assert_all_dropped();
            }
        });
    });
}

#[test]
fn join_drops_closures_and_results_once_whichever_branches_panic_or_are_stolen() {
    on_each_runtime(|rt| {
        let drops = DropCounter::new();
        let branch = |suspends: bool, panics: bool| {
            let (captured, drops) = (drops.value(), &drops);
            move || {
                let _captured = captured;
                if suspends {
                    yield_now();
                }
                if panics {
                    std::panic::resume_unwind(Box::new(drops.value()));
                }
                drops.value()
            }
        };
        rt.run(|| {
            for round in 0..320 {
                let [first, second] =
                    [round, round >> 2].map(|bits| branch(bits & 1 != 0, bits & 2 != 0));
                let outcome = std::panic::catch_unwind(|| join(first, second));
                assert_eq!(outcome.is_err(), round & 0b1010 != 0);
                drop(outcome);
                drops.assert_all_dropped();
            }
        });
    });
}

#[test]
fn the_result_of_a_detached_thread_may_wait_in_its_destructor() {
    on_each_runtime(|rt| {
        let dropped = Flag::new();
        let result = OnDrop::new({
            let dropped = dropped.clone();
            move || {
                spawn(yield_now).join().unwrap();
                dropped.set();
            }
        });
        let handle = rt.spawn(|| {
            thread::park();
            result
        });
        let thread = handle.thread().clone();
        drop(handle);
        thread.unpark();
        dropped.spin_until_set();
    });
}
