//! Cancellation: where it strikes, whom it takes along, and what destructors may do meanwhile.

use std::panic::{self, AssertUnwindSafe};
use std::time::{Duration, Instant};

use greenfork::{JoinHandle, Runtime, checkpoint, join, scope, sleep, spawn, thread, yield_now};
use greenfork_tests::*;

const AN_HOUR: Duration = Duration::from_secs(3_600);

#[track_caller]
fn cancel_and_join<T: std::fmt::Debug>(handle: JoinHandle<T>) {
    handle.cancel();
    let error = handle.join().unwrap_err();
    assert!(
        error.is_cancelled() && !error.is_panic() && !error.is_deadlock(),
        "{error}"
    );
}

/// Spawns `body`, and cancels it once it has made `values` counted values, all of which must have
/// been dropped when the join returns.
#[track_caller]
fn cancel_when_holding(
    rt: &Runtime,
    values: usize,
    body: impl FnOnce(&DropCounter) + Send + 'static,
) {
    let drops = DropCounter::new();
    let in_thread = drops.clone();
    let handle = rt.spawn(move || body(&in_thread));
    spin_until(|| drops.created() >= values);
    cancel_and_join(handle);
    drops.assert_all_dropped();
}

fn hold_and_park(drops: &DropCounter) {
    let _held = drops.value();
    park_forever();
}

#[test]
fn a_thread_unwinds_at_any_wait_yield_join_or_checkpoint() {
    let points: [fn(); 8] = [
        thread::park,
        || thread::park_timeout(AN_HOUR),
        || sleep(AN_HOUR),
        || sleep(Duration::MAX),
        yield_now,
        checkpoint,
        || join(|| (), || ()).0,
        || spawn(|| ()).join().unwrap(),
    ];
    on_each_runtime(|rt| {
        for point in points {
            cancel_when_holding(rt, 1, move |drops| {
                let _held = drops.value();
                loop {
                    point();
                }
            });
        }
    });
}

#[test]
fn cancelling_a_joiner_leaves_the_thread_it_waits_for_alone() {
    on_each_runtime(|rt| {
        let target = rt.spawn(thread::park);
        let thread = target.thread().clone();
        cancel_when_holding(rt, 1, move |drops| {
            let _held = drops.value();
            thread.wait().unwrap();
        });
        assert!(!target.is_finished());
        target.thread().unpark();
        target.join().unwrap();
    });
}

#[test]
fn a_thread_cancelled_before_it_starts_never_runs() {
    on_sequential(|rt| {
        let ran = Flag::new();
        let in_thread = ran.clone();
        rt.run(|| cancel_and_join(spawn(move || in_thread.set())));
        assert!(!ran.is_set());
    });
}

#[test]
fn a_thread_that_ends_before_any_cancellation_point_keeps_its_result() {
    on_each_runtime(|rt| {
        let handle = rt.spawn(|| {
            thread::current().cancel();
            "complete"
        });
        handle.thread().wait().unwrap();
        handle.cancel();
        assert_eq!(handle.join().unwrap(), "complete");
    });
}

#[test]
fn cancellation_is_sticky() {
    on_each_runtime(|rt| {
        let handle = rt.spawn(|| {
            thread::current().cancel();
            [yield_now, checkpoint, thread::park].map(|point| panic::catch_unwind(point).is_err())
        });
        assert_eq!(handle.join().unwrap(), [true; 3]);
    });
}

#[test]
fn cancellation_does_not_pass_to_the_next_thread_on_the_worker() {
    on_each_runtime(|rt| {
        for _ in 0..20 {
            cancel_when_holding(rt, 1, hold_and_park);
            rt.spawn(yield_now).join().unwrap();
        }
    });
}

#[test]
fn waiting_branches_are_cancelled_with_their_thread() {
    on_each_runtime(|rt| {
        cancel_when_holding(rt, 64, |drops| for_each(0..64, &|_| hold_and_park(drops)));
    });
}

#[test]
fn cancelling_the_root_stops_a_fork_join_tree_that_would_never_end() {
    on_each_runtime(|rt| {
        cancel_when_holding(rt, 1_000, |drops| {
            for_each(0..usize::MAX, &|_| drop(drops.value()))
        });
    });
}

#[test]
fn outer_branches_and_children_are_cancelled_without_waiting_for_inner_ones() {
    type Task<'a> = &'a (dyn Fn() + Sync);
    let ways_to_fork: [fn(Task<'_>, Task<'_>); 2] = [
        |here, elsewhere| join(here, elsewhere).0,
        |here, elsewhere| {
            scope(|scope| {
                scope.spawn(elsewhere);
                here();
            });
        },
    ];
    on_sequential(|rt| {
        let outer_was_unwound = Log::new();
        for fork in ways_to_fork {
            let log = outer_was_unwound.clone();
            cancel_when_holding(rt, 2, move |drops| {
                let slow_to_unwind = || {
                    let _held = drops.value();
                    let _lingering = OnDrop::new(|| {
                        (0..10).for_each(|_| yield_now());
                        log.push(drops.dropped() == 1);
                    });
                    park_forever();
                };
                fork(&|| fork(&park_forever, &slow_to_unwind), &|| {
                    hold_and_park(drops)
                });
            });
        }
        assert_eq!(outer_was_unwound.entries(), [true, true]);
    });
}

#[test]
fn a_stolen_branch_is_cancelled_while_its_caller_only_waits_for_it() {
    on_each_runtime(|rt| {
        cancel_when_holding(rt, 2, |drops| {
            let first = || {
                yield_until(|| drops.created() == 1);
                drops.value()
            };
            join(first, || hold_and_park(drops));
        });
    });
}

#[test]
fn scoped_children_are_cancelled_to_any_depth() {
    fn nest(drops: &DropCounter, depth: u32) {
        if depth == 0 {
            join(|| hold_and_park(drops), || hold_and_park(drops));
            return;
        }
        scope(|scope| {
            scope.spawn(|| nest(drops, depth - 1));
            scope.spawn(|| nest(drops, depth - 1));
        });
    }
    on_each_runtime(|rt| cancel_when_holding(rt, 32, |drops| nest(drops, 4)));
}

#[test]
fn scoped_children_are_cancelled_while_the_scopes_body_still_runs() {
    on_each_runtime(|rt| {
        cancel_when_holding(rt, 2, |drops| {
            scope(|scope| {
                scope.spawn(|| hold_and_park(drops));
                hold_and_park(drops);
            });
        });
    });
}

#[test]
fn cancellation_may_race_with_forking_and_spawning() {
    on_each_runtime(|rt| {
        for progress in 0..40 {
            cancel_when_holding(rt, progress, |drops| {
                for_each(0..20, &|_| {
                    scope(|scope| {
                        scope.spawn(|| hold_and_park(drops));
                        hold_and_park(drops);
                    });
                });
            });
        }
    });
}

#[test]
fn an_unscoped_child_survives_its_spawners_cancellation() {
    on_each_runtime(|rt| {
        let (sender, children) = std::sync::mpsc::channel();
        cancel_when_holding(rt, 1, move |drops| {
            sender.send(spawn(thread::park)).unwrap();
            hold_and_park(drops);
        });
        let child = children.recv().unwrap();
        child.thread().unpark();
        child.join().unwrap();
    });
}

#[test]
fn cancelling_a_scoped_child_spares_its_parent_and_its_siblings() {
    on_each_runtime(|rt| {
        rt.run(|| {
            scope(|scope| {
                let [joined, unjoined, sibling] = [(); 3].map(|()| scope.spawn(thread::park));
                yield_now();
                joined.thread().cancel();
                unjoined.thread().cancel();
                assert!(joined.join().unwrap_err().is_cancelled());
                sibling.thread().unpark();
                sibling.join().unwrap();
            });
        });
    });
}

#[test]
fn a_destructor_may_wait_while_its_thread_unwinds() {
    on_each_runtime(|rt| {
        let results = Log::new();
        let in_thread = results.clone();
        cancel_when_holding(rt, 1, move |drops| {
            let _guard = OnDrop::new(|| {
                let start = Instant::now();
                sleep(Duration::from_millis(2));
                let slept = start.elapsed() >= Duration::from_millis(2);
                yield_now();
                checkpoint();
                in_thread.push((slept, spawn(|| 1).join().ok(), fibonacci(10)));
            });
            hold_and_park(drops);
        });
        assert_eq!(results.entries(), [(true, Some(1), 55)]);
    });
}

#[test]
fn a_destructor_may_use_branches_and_scopes_that_wait_while_its_thread_unwinds() {
    on_each_runtime(|rt| {
        let completed = Counter::new();
        let in_thread = completed.clone();
        cancel_when_holding(rt, 1, move |drops| {
            let step = || {
                sleep(Duration::from_millis(1));
                in_thread.increment();
            };
            let _guard = OnDrop::new(|| {
                join(step, step);
                scope(|scope| drop(scope.spawn(step)));
            });
            hold_and_park(drops);
        });
        assert_eq!(completed.get(), 3);
    });
}

/// A guard that cancels and joins a parked child, and logs whether it ended as cancelled.
fn guarded_child(drops: &DropCounter, cancelled: Log<bool>) -> impl Sized {
    let drops = drops.clone();
    let child = spawn(move || hold_and_park(&drops));
    OnDrop::new(move || {
        child.cancel();
        cancelled.push(child.join().is_err_and(|error| error.is_cancelled()));
    })
}

#[test]
fn a_guard_may_cancel_and_join_a_child_while_its_own_thread_is_cancelled() {
    on_each_runtime(|rt| {
        let cancelled = Log::new();
        let in_thread = cancelled.clone();
        cancel_when_holding(rt, 2, |drops| {
            let _child = guarded_child(drops, in_thread);
            hold_and_park(drops);
        });
        assert_eq!(cancelled.entries(), [true]);
    });
}

#[test]
fn a_guard_may_cancel_and_join_a_child_while_its_own_thread_panics() {
    on_each_runtime(|rt| {
        let (drops, cancelled) = (DropCounter::new(), Log::new());
        let parent = || {
            let _child = guarded_child(&drops, cancelled.clone());
            yield_until(|| drops.created() == 1);
            fail("parent")
        };
        assert_eq!(panic_message_of(|| rt.run(parent)), "parent");
        assert_eq!(cancelled.entries(), [true]);
    });
}

#[test]
fn cancelling_a_thread_that_waits_in_mid_panic_does_not_unwind_it_twice() {
    on_each_runtime(|rt| {
        let (unwinding, cancelled) = (Flag::new(), Flag::new());
        rt.run(|| {
            scope(|scope| {
                let child = scope.spawn(|| -> () {
                    let _guard = OnDrop::new(|| {
                        unwinding.set();
                        cancelled.yield_until_set();
                        sleep(Duration::from_millis(1));
                    });
                    fail("first")
                });
                unwinding.yield_until_set();
                child.thread().cancel();
                cancelled.set();
                assert_eq!(
                    message_of(&*child.join().unwrap_err().into_panic()),
                    "first"
                );
            });
        });
    });
}

#[test]
fn a_cancelled_caller_of_another_runtime_waits_for_the_job_that_borrows_its_frame() {
    on_workers(1, |other| {
        on_each_runtime(|rt| {
            let other = other.handle();
            let job_ended_first = Flag::new();
            let in_thread = job_ended_first.clone();
            cancel_when_holding(rt, 1, move |drops| {
                let job = || {
                    let _held = drops.value();
                    std::thread::sleep(Duration::from_millis(10));
                };
                let _ = panic::catch_unwind(AssertUnwindSafe(|| other.run(job)));
                if drops.dropped() == 1 {
                    in_thread.set();
                }
                park_forever();
            });
            assert!(job_ended_first.is_set());
        });
    });
}
