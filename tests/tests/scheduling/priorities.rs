//! Priorities, under every policy.

use std::time::Duration;

use greenfork::{JoinHandle, Priority, Runtime, join, scope, spawn, thread, yield_now};
use greenfork_tests::*;

use crate::{compute_until, on_one_worker};

fn spawn_at<T: Send + 'static>(
    priority: Priority,
    body: impl FnOnce() -> T + Send + 'static,
) -> JoinHandle<T> {
    thread::Builder::new()
        .priority(priority)
        .spawn(body)
        .unwrap()
}

/// Runs `test` on one worker under each policy, with slices too long to disturb the order.
fn on_each_policy_unsliced(test: impl Fn(&Runtime)) {
    for policy in POLICIES {
        let builder = Runtime::builder().workers(1).policy(policy);
        let runtime = builder.time_slice(Duration::from_secs(1)).build();
        on_runtime(&format!("{policy:?}"), runtime, &test);
    }
}

const MIXED: [Priority; 6] = {
    use Priority::{High, Low, Normal};
    [Normal, Low, High, Normal, High, Low]
};

const SORTED: [Priority; 6] = {
    use Priority::{High, Low, Normal};
    [High, High, Normal, Normal, Low, Low]
};

#[test]
fn new_threads_start_in_order_of_priority() {
    on_each_policy_unsliced(|rt| {
        let order = Log::new();
        let in_spawner = order.clone();
        let spawn_logger = move |priority| {
            let order = in_spawner.clone();
            spawn_at(priority, move || order.push(priority))
        };
        // The spawner is urgent too, so that it is not overtaken before it has spawned them all.
        let spawner = rt.run(|| spawn_at(Priority::High, || MIXED.map(spawn_logger)));
        for handle in spawner.join().unwrap() {
            handle.join().unwrap();
        }
        assert_eq!(order.entries(), SORTED);
    });
}

#[test]
fn woken_threads_resume_in_order_of_priority() {
    on_each_policy_unsliced(|rt| {
        let (parked, order) = (Counter::new(), Log::new());
        let spawn_parker = |priority| {
            let (parked, order) = (parked.clone(), order.clone());
            spawn_at(priority, move || {
                parked.increment();
                thread::park();
                order.push(priority);
            })
        };
        let handles = rt.run(|| MIXED.map(spawn_parker));
        spin_until(|| parked.get() == MIXED.len());
        // The waker is urgent too, so that it is not overtaken before it has woken them all.
        let threads = handles.each_ref().map(|handle| handle.thread().clone());
        rt.run(|| {
            spawn_at(Priority::High, move || {
                threads.iter().for_each(thread::Thread::unpark)
            })
        });
        for handle in handles {
            handle.join().unwrap();
        }
        assert_eq!(order.entries(), SORTED);
    });
}

#[test]
fn urgent_work_runs_before_the_background_and_so_do_its_children_and_branches() {
    on_each_policy_unsliced(|rt| {
        let (background_steps, stop) = (Counter::new(), Flag::new());
        let background = || {
            while !stop.is_set() {
                background_steps.increment();
                yield_now();
            }
        };
        let steps = background_steps.clone();
        let urgent = move || {
            let before = steps.get();
            let child = spawn(yield_now);
            scope(|scope| drop(scope.spawn(yield_now)));
            join(yield_now, yield_now);
            child.join().unwrap();
            steps.get() - before
        };
        let overtaken_by = rt.run(|| {
            scope(|scope| {
                (0..50).for_each(|_| drop(scope.spawn(background)));
                yield_until(|| background_steps.get() > 500);
                let _stopping = OnDrop::new(|| stop.set());
                spawn_at(Priority::High, urgent).join().unwrap()
            })
        });
        // The guard against starvation may let a few through, but never a round of them.
        assert!(
            overtaken_by <= 5,
            "{overtaken_by} background turns came between"
        );
    });
}

#[test]
fn a_low_threads_children_are_low_too() {
    on_each_policy_unsliced(|rt| {
        let order = Log::new();
        let log = |name| {
            let order = order.clone();
            move || order.push(name)
        };
        let (before, normal, after) = (log("inherited"), log("normal"), log("inherited"));
        let parent = || {
            [
                spawn(before),
                spawn_at(Priority::Normal, normal),
                spawn(after),
            ]
        };
        for child in rt.run(|| spawn_at(Priority::Low, parent)).join().unwrap() {
            child.join().unwrap();
        }
        assert_eq!(order.entries(), ["normal", "inherited", "inherited"]);
    });
}

#[test]
fn urgent_work_gets_past_hogs_on_every_worker() {
    on_each_policy(|rt| {
        let stop = Flag::new();
        let result = rt.run(|| {
            scope(|scope| {
                for _ in 0..8 {
                    scope.spawn(|| compute_until(|| stop.is_set()));
                }
                let _stopping = OnDrop::new(|| stop.set());
                spawn_at(Priority::High, || fibonacci(15)).join().unwrap()
            })
        });
        assert_eq!(result, 610);
    });
}

#[test]
fn low_priority_never_starves_for_good() {
    let hogs: [fn(&Flag); 2] = [Flag::yield_until_set, |done| {
        compute_until(|| done.is_set())
    }];
    for policy in POLICIES {
        on_one_worker(policy, |rt| {
            for hog in hogs {
                let done = Flag::new();
                let spawn_hog = |priority| {
                    let done = done.clone();
                    spawn_at(priority, move || hog(&done))
                };
                let in_low = done.clone();
                let low = move || {
                    (0..3).for_each(|_| yield_now());
                    in_low.set();
                };
                let hogs = rt.run(|| {
                    let hogs = [Priority::High, Priority::High, Priority::Normal].map(spawn_hog);
                    spawn_at(Priority::Low, low);
                    hogs
                });
                hogs.into_iter().for_each(|hog| hog.join().unwrap());
                assert!(done.is_set());
            }
        });
    }
}
