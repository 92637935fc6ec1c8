//! The caller's share runs on its own kernel thread, as the same thread.

use std::cell::Cell;
use std::thread::{self, ThreadId};

use greenfork::sync::Mutex;
use greenfork::{Handle, current_worker, join, par, worker_count};
use greenfork_tests::*;

use crate::with_global_workers;

fn get_kernel_thread() -> ThreadId {
    thread::current().id()
}

#[test]
fn the_first_closure_and_the_first_item_run_on_the_caller() {
    thread_local!(static MARKER: Cell<u32> = const { Cell::new(0) });
    MARKER.set(7);
    for _ in 0..100 {
        assert_eq!(join(|| MARKER.get(), || ()).0, 7);
        assert_eq!(
            par::map(0..100, |_| get_kernel_thread())[0],
            get_kernel_thread()
        );
    }
}

#[test]
fn run_keeps_closures_on_the_workers() {
    let threads = Handle::current().run(|| par::map(0..100, |_| get_kernel_thread()));
    assert!(!threads.contains(&get_kernel_thread()));
}

#[test]
fn the_caller_has_a_worker_index_only_inside_a_call() {
    assert_eq!(current_worker(), None);
    let indices = par::map(0..100, |_| current_worker());
    assert!(
        indices
            .iter()
            .all(|index| index.is_some_and(|index| index < worker_count()))
    );
    assert_eq!(current_worker(), None);
}

#[test]
fn the_caller_and_its_helper_report_different_workers() {
    with_global_workers(2, || {
        for _ in 0..20 {
            let meeting = Counter::new();
            let side = || (meeting.meet(2), current_worker()).1;
            let (first, second) = join(side, side);
            assert_ne!(first, second);
        }
    });
}

#[test]
fn the_first_closure_is_the_calling_thread_to_greenfork_too() {
    let own = greenfork::thread::current().id();
    assert_eq!(join(|| greenfork::thread::current().id(), || ()).0, own);
    let lock = Mutex::new(());
    let _guard = lock.lock();
    let message = watchdog(|| panic_message_of(|| join(|| drop(lock.lock()), || ())));
    assert!(message.starts_with("deadlock"), "{message}");
}

#[test]
fn a_branch_that_needs_the_callers_lock_is_reported_as_a_deadlock() {
    with_global_workers(2, || {
        let (lock, has_started) = (Mutex::new(()), Flag::new());
        let _guard = lock.lock();
        let branch = || (has_started.set(), drop(lock.lock()));
        let message = panic_message_of(|| join(|| has_started.spin_until_set(), branch));
        assert!(message.starts_with("deadlock"), "{message}");
    });
}

#[test]
fn exit_panics_in_either_closure() {
    with_global_workers(2, || {
        let has_started = Flag::new();
        let exit = || -> () {
            has_started.set();
            greenfork::thread::exit(())
        };
        let in_branch = panic_message_of(|| join(|| has_started.spin_until_set(), exit));
        assert!(in_branch.contains("plain OS thread"), "{in_branch}");
        assert_eq!(panic_message_of(|| join(exit, || ())), in_branch);
    });
}

#[test]
fn the_caller_runs_no_other_threads_work() {
    with_global_workers(2, || {
        let (caller, is_over) = (get_kernel_thread(), Flag::new());
        thread::scope(|scope| {
            scope.spawn(|| {
                while !is_over.is_set() {
                    par::for_each(0..200, |_| {
                        assert_ne!((fibonacci(10), get_kernel_thread()).1, caller)
                    });
                    assert_ne!(greenfork::spawn(get_kernel_thread).join().unwrap(), caller);
                }
            });
            (0..300).for_each(|_| assert_eq!(fibonacci(18), 2584));
            is_over.set();
        });
    });
}
