//! A cancellation reaches every descendant, whatever the threads in between are doing.

use std::panic;
use std::time::Duration;

use greenfork::sync::channel::{self, Sender};
use greenfork::{blocking, checkpoint, join, par, scope, sleep, thread, timeout, uncancellable};
use greenfork_tests::*;

use crate::timeout::outside_exclusive;

const SHORT: Duration = Duration::from_millis(2);

fn send_until_cancelled(sender: Sender<u64>) {
    for value in 0..=u64::MAX {
        sender.send(value).unwrap();
        sleep(Duration::from_micros(10));
    }
}

#[test]
fn a_branch_is_cancelled_while_its_parent_is_uncancellable() {
    outside_exclusive(|| {
        for duration in [Duration::from_micros(50), SHORT] {
            let outcome = timeout(duration, || {
                let (sender, receiver) = channel::bounded(4);
                join(
                    || uncancellable(|| receiver.iter().count()),
                    || send_until_cancelled(sender),
                );
            });
            assert!(outcome.is_err());
        }
    });
}

#[test]
fn a_branch_that_is_cancelled_before_it_starts_releases_its_sibling() {
    outside_exclusive(|| {
        let outcome = timeout(Duration::from_hours(1), || {
            let (sender, receiver) = channel::bounded(4);
            let consume = || {
                uncancellable(|| {
                    thread::current().cancel();
                    receiver.iter().count()
                })
            };
            panic::catch_unwind(panic::AssertUnwindSafe(|| {
                join(consume, || send_until_cancelled(sender))
            }))
            .is_err()
        });
        assert_eq!(outcome, Ok(true));
    });
}

#[test]
fn scoped_threads_are_cancelled_while_the_owner_is_in_blocking() {
    on_each_runtime(|runtime| {
        let is_consuming = Flag::new();
        let in_thread = is_consuming.clone();
        let owner = runtime.spawn(move || {
            let (sender, receiver) = channel::bounded(4);
            scope(|s| {
                s.spawn(|| send_until_cancelled(sender));
                blocking(|| receiver.iter().for_each(|_| in_thread.set()));
            });
        });
        is_consuming.spin_until_set();
        owner.cancel();
        assert!(owner.join().unwrap_err().is_cancelled());
    });
}

#[test]
fn a_child_that_computes_is_cancelled_while_it_keeps_its_parent_from_running() {
    let compute = || loop {
        checkpoint();
    };
    outside_exclusive(|| {
        assert!(timeout(SHORT, || join(park_forever, compute)).is_err());
        assert!(timeout(SHORT, || scope(|s| (s.spawn(compute), park_forever()).1)).is_err());
    });
}

#[test]
fn a_branch_is_cancelled_while_its_parent_makes_no_runtime_call() {
    on_workers(2, |runtime| {
        let (has_started, has_unwound) = (Flag::new(), Flag::new());
        let in_thread = has_started.clone();
        let parent = runtime.spawn(move || {
            let branch = || {
                let _guard = OnDrop::new(|| has_unwound.set());
                in_thread.set();
                park_forever();
            };
            join(|| has_unwound.spin_until_set(), branch);
        });
        has_started.spin_until_set();
        parent.cancel();
        assert!(parent.join().unwrap_err().is_cancelled());
    });
}

#[test]
fn a_cancellation_spares_the_branches_of_a_destructor_that_runs_in_a_panic() {
    on_each_runtime(|runtime| {
        let (started, is_cancelled, finished) = (Counter::new(), Flag::new(), Counter::new());
        let step = || {
            started.increment();
            is_cancelled.yield_until_set();
            sleep(SHORT);
            finished.increment();
        };
        runtime.run(|| {
            scope(|s| {
                let parent = s.spawn(|| -> () {
                    let _guard = OnDrop::new(|| scope(|s| drop((s.spawn(step), join(step, step)))));
                    fail("first")
                });
                yield_until(|| started.get() == 3);
                parent.cancel();
                is_cancelled.set();
                assert!(parent.join().unwrap_err().is_panic());
            });
        });
        assert_eq!(finished.get(), 3);
    });
}

#[test]
fn the_destructors_of_a_cancelled_thread_may_run_loops_that_wait() {
    greenfork::green_local! {
        static GUARD: std::cell::RefCell<Option<Box<dyn Send>>> = std::cell::RefCell::new(None);
    }
    on_each_runtime(|runtime| {
        let finished = Counter::new();
        let create_guard = |finished: Counter| {
            OnDrop::new(move || par::for_each(0..4, |_| (sleep(SHORT), _ = finished.increment()).0))
        };
        let guards = [(); 2].map(|()| create_guard(finished.clone()));
        let (sender, receiver) = channel::bounded(1);
        let handle = runtime.spawn(move || {
            receiver.recv().unwrap();
            let [local, result] = guards;
            GUARD.with(|slot| *slot.borrow_mut() = Some(Box::new(local)));
            thread::current().cancel();
            result
        });
        let thread = handle.thread().clone();
        drop(handle);
        sender.send(()).unwrap();
        thread.wait().unwrap();
        assert_eq!(finished.get(), 8);
    });
}

#[test]
fn a_timeout_reaches_the_end_of_a_long_chain_of_timeouts() {
    fn nest(depth: usize) {
        match depth {
            0 => park_forever(),
            _ => _ = timeout(Duration::from_hours(1), || nest(depth - 1)),
        }
    }
    on_workers(2, |runtime| {
        assert!(runtime.run(|| timeout(SHORT * 20, || nest(5000))).is_err())
    });
}
